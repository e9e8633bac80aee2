#include "synopsis/grid/grid_groups.h"

#include "synopsis/common/box.h"

/* A value has at least one byte before the zero that ends it. */
#define FEWEST_VALUE_BYTES 2

/* Adds the labels' values to those that have been seen in each column. */
static KdeStatus collect_values(const Host *host, int columns, const Bytes *labels, size_t count,
                                Labels *seen)
{
    for (size_t g = 0; g < count; g++) {
        Bytes rest = labels[g];

        for (int c = 0; c < columns; c++) {
            Bytes value = take_value(&rest);

            if (value.size < FEWEST_VALUE_BYTES)
                return KDE_DAMAGED;
            labels_intern(host, &seen[c], value);
        }
    }
    return KDE_OK;
}

KdeStatus dictionaries_of_labels(const Host *host, int columns, const Bytes *some, size_t some_count,
                                 const Labels *others, Dictionaries *dictionaries)
{
    Labels seen[MAX_GROUP_COLUMNS] = {0};

    *dictionaries = (Dictionaries){.columns = columns};
    KDE_TRY(collect_values(host, columns, some, some_count, seen));
    KDE_TRY(collect_values(host, columns, others->items, others->count, seen));

    for (int c = 0; c < columns; c++) {
        const uint32_t *order = labels_order(host, &seen[c]);

        for (size_t i = 0; i < seen[c].count; i++)
            labels_intern(host, &dictionaries->values[c], seen[c].items[order[i]]);
    }
    return kde_poll(host);
}

GroupTable groups_of_labels(const Host *host, Dictionaries *dictionaries, const Bytes *labels, size_t count)
{
    uint64_t *ids = KDE_NEW(host, uint64_t, count * dictionaries->columns);
    GroupTable groups = {.count = count};

    for (size_t g = 0; g < count; g++) {
        Bytes label = labels[g];
        for (int c = 0; c < dictionaries->columns; c++)
            ids[c * count + g] = labels_intern(host, &dictionaries->values[c], take_value(&label));
    }
    for (int c = 0; c < dictionaries->columns; c++)
        groups.ids[c] = pack(host, ids + c * count, count);
    return groups;
}

/* The number that `distinct` gives to one group's places in the columns of `mask`. */
static size_t intern_projected(const Host *host, Labels *distinct, const GroupTable *all, size_t group,
                               unsigned mask)
{
    uint32_t ids[MAX_GROUP_COLUMNS] = {0};
    size_t width = 0;

    EACH_AXIS (c, mask)
        ids[width++] = (uint32_t)packed_at(&all->ids[c], group);
    return labels_intern(host, distinct, (Bytes){(const uint8_t *)ids, width * sizeof *ids});
}

/* The chosen groups of `all`, with only the columns of `mask`. */
static GroupTable select_groups(const Host *host, const GroupTable *all, const uint32_t *chosen, size_t count,
                                unsigned mask)
{
    uint64_t *ids = KDE_NEW(host, uint64_t, count);
    GroupTable groups = {.count = count};

    EACH_AXIS (c, mask) {
        for (size_t g = 0; g < count; g++)
            ids[g] = packed_at(&all->ids[c], chosen[g]);
        groups.ids[c] = pack(host, ids, count);
    }
    return groups;
}

Projection project_groups(const Host *host, const GroupTable *all, const uint32_t *label_order, unsigned mask)
{
    Projection projection = {.mask = mask, .group_of_label = KDE_NEW(host, uint32_t, all->count + 1)};
    uint32_t *first_label = KDE_NEW(host, uint32_t, all->count); /* of each new group */
    Labels distinct = {0};

    for (size_t i = 0; i < all->count; i++) {
        uint32_t label = label_order[i];
        size_t known = distinct.count;
        size_t group = intern_projected(host, &distinct, all, label, mask);

        projection.group_of_label[label] = (uint32_t)group;
        if (group == known)
            first_label[group] = label;
    }
    projection.groups = select_groups(host, all, first_label, distinct.count, mask);
    return projection;
}

KdeStatus extend_groups(const Host *host, const GroupTable *known, const GroupTable *all, unsigned mask,
                        Projection *projection)
{
    Labels distinct = {0};
    int place = 0;

    for (size_t g = 0; g < known->count; g++)
        if (intern_projected(host, &distinct, known, g, mask) != g)
            return KDE_DAMAGED;

    *projection = (Projection){.mask = mask, .group_of_label = KDE_NEW(host, uint32_t, all->count + 1)};
    for (size_t label = 0; label < all->count; label++)
        projection->group_of_label[label] = (uint32_t)intern_projected(host, &distinct, all, label, mask);
    if (distinct.count > MAX_LABELS)
        return KDE_DAMAGED;

    uint64_t *ids = KDE_NEW(host, uint64_t, distinct.count + 1);
    projection->groups.count = distinct.count;
    EACH_AXIS (c, mask) {
        for (size_t g = 0; g < distinct.count; g++) {
            uint32_t id;

            memcpy(&id, distinct.items[g].data + sizeof id * place, sizeof id);
            ids[g] = id;
        }
        projection->groups.ids[c] = pack(host, ids, distinct.count);
        place++;
    }
    return KDE_OK;
}
