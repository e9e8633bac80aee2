#include "query/reading/distribution.h"

#include "pg/bridge.h"

Distribution *new_distribution(MemoryContext memory)
{
    return MemoryContextAllocZero(memory, sizeof(Distribution));
}

static void *make_room(Distribution *distribution, void *items, size_t used, size_t *capacity,
                       size_t item_bytes)
{
    if (used < *capacity)
        return items;

    Host host = host_in(GetMemoryChunkContext(distribution));
    return kde_grow(&host, items, used, capacity, item_bytes);
}

void add_point(Distribution *distribution, Point point)
{
    size_t count = distribution->point_count;

    /* A grid's cells come in order of their values, so most repeats follow each other. */
    if (count > 0 && distribution->points[count - 1].value == point.value) {
        distribution->points[count - 1].rows += point.rows;
        return;
    }
    distribution->points =
        make_room(distribution, distribution->points, count, &distribution->point_capacity, sizeof(Point));
    distribution->points[distribution->point_count++] = point;
}

void add_box(Distribution *distribution, const AxisSelection *box)
{
    distribution->boxes =
        (const AxisSelection **)make_room(distribution, (void *)distribution->boxes, distribution->box_count,
                                          &distribution->box_capacity, sizeof(AxisSelection *));
    distribution->boxes[distribution->box_count++] = box;
}

Real value_of_key(Coding coding, ValueClass class, int64_t key)
{
    switch (class) {
    case CLASS_FINITE:
        return coding.summable ? unit_value(coding, key) : (Real)key;
    case CLASS_NAN:
        return NAN;
    case CLASS_PLUS_INFINITY:
        return HUGE_VALL;
    default:
        return -HUGE_VALL;
    }
}
