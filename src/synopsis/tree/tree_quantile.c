/*
 * Quantiles. In boxes they are found by bisection on counts, so they follow every condition that a count can.
 */
#include "synopsis/tree/tree_quantile.h"

#include <stdlib.h>

#include "synopsis/tree/tree_textbook.h"

/*
 * Bisections for neighbouring places take mostly the same steps, and many doubles lie between two decimals.
 */
#define KNOWN_COUNTS 61

/* The boxes' rows up to a key. */
typedef struct KnownCount {
    bool is_set;
    int64_t key;
    Real rows, variance;
} KnownCount;

typedef struct Search {
    const Host *host;
    const Distribution *distribution;
    bool raw;         /* candidates are raw integers; otherwise keys of doubles, in the column's units */
    bool boxes_alike; /* there are some, and a candidate is the same key in all */
    int64_t low, high;
    Real rows[SPECIAL_CLASSES + 1];
    Real variance; /* of the count at the last candidate */
    KnownCount known[KNOWN_COUNTS];
} Search;

/* The greatest key of the box's axis that is at most the candidate; false if there is none. */
static bool key_at_most(const Search *search, const AxisSelection *box, int64_t candidate, int64_t *key)
{
    Coding coding = box->selection.tree->shape.codings[box->axis];
    double value = double_of_key(candidate);
    Real raw = search->raw ? (Real)candidate : value * raw_per_unit(coding);

    *key = candidate;
    if (box->selection.tree->kind == TREE_TEXTBOOK)
        *key = textbook_key(box->selection.tree, box->axis, raw);
    else if (!search->raw && !coding.floating) {
        if (raw < -0x1p63L)
            return false;
        *key = raw >= 0x1p63L ? INT64_MAX : (int64_t)floorl(raw);
        /* A decimal such as 0.3 counts as its nearest double, even where that is a little smaller. */
        *key += *key < INT64_MAX && (double)unit_value(coding, *key + 1) <= value;
    }
    return true;
}

static int64_t candidate_of(const Search *search, Real value)
{
    return search->raw ? (int64_t)value : key_of_double((double)value);
}

static KdeStatus add_box_rows(const Search *search, const AxisSelection *box, ValueSet set, Real *rows,
                              Real *variance)
{
    const Sampling *sampling = &box->selection.tree->sampling;
    Quantity found;

    KDE_TRY(count_within(search->host, &box->selection, box->axis, set, &found));
    *rows += found.value * sampling->weight;
    /* A sample of blocks errs as if its rows came in runs. */
    if (sampling->replicates > 0)
        found.variance += found.value * fmax(sampling->clustering[box->axis], 1);
    *variance += (found.variance + found.coherent * found.coherent) * sampling->weight * sampling->weight;
    return KDE_OK;
}

static bool boxes_are_alike(const Distribution *distribution)
{
    for (size_t b = 0; b < distribution->box_count; b++) {
        const AxisSelection *first = distribution->boxes[0], *box = distribution->boxes[b];
        Coding one = first->selection.tree->shape.codings[first->axis];
        Coding other = box->selection.tree->shape.codings[box->axis];
        if (box->selection.tree->kind == TREE_TEXTBOOK || one.floating != other.floating ||
            one.scale != other.scale)
            return false;
    }
    return distribution->box_count > 0;
}

static KdeStatus count_boxes_up_to(Search *search, int64_t candidate, Real *rows)
{
    const Distribution *distribution = search->distribution;
    int64_t key = candidate;

    *rows = search->variance = 0;
    if (search->boxes_alike && !key_at_most(search, distribution->boxes[0], candidate, &key))
        return KDE_OK;
    KnownCount *known = &search->known[(uint64_t)key % KNOWN_COUNTS];
    if (!known->is_set || known->key != key) {
        *known = (KnownCount){.is_set = true, .key = key};
        for (size_t b = 0; b < distribution->box_count; b++) {
            KeyRange range = {INT64_MIN, 0};
            if (key_at_most(search, distribution->boxes[b], candidate, &range.high))
                KDE_TRY(add_box_rows(search, distribution->boxes[b], (ValueSet){0, 1, &range}, &known->rows,
                                     &known->variance));
        }
    }
    *rows = known->rows;
    search->variance = known->variance;
    return KDE_OK;
}

static KdeStatus rows_up_to(Search *search, int64_t candidate, Real *rows)
{
    const Distribution *distribution = search->distribution;

    KDE_TRY(count_boxes_up_to(search, candidate, rows));
    for (const Point *point = distribution->points;
         distribution->point_count > 0 && point < distribution->points + distribution->point_count; point++)
        *rows += isfinite(point->value) && candidate_of(search, point->value) <= candidate ? point->rows : 0;
    return KDE_OK;
}

/* The value of the row at this place in the order, counting from zero. */
static KdeStatus value_at(Search *search, Real place, Real *value)
{
    Real finite = search->rows[CLASS_FINITE], wanted = place + 0.5L - search->rows[CLASS_MINUS_INFINITY],
         rows = 0;
    int64_t low = search->low, high = search->high;

    if (wanted < 0 || (wanted > finite && search->rows[CLASS_PLUS_INFINITY] + search->rows[CLASS_NAN] > 0)) {
        *value = wanted < 0                                             ? -HUGE_VALL
                 : wanted <= finite + search->rows[CLASS_PLUS_INFINITY] ? HUGE_VALL
                                                                        : NAN;
        return KDE_OK;
    }
    for (size_t p = 0;
         search->distribution->box_count == 0 && rows < place + 0.5L && p < search->distribution->point_count;
         p++) {
        *value = search->distribution->points[p].value;
        rows += search->distribution->points[p].rows;
    }
    if (search->distribution->box_count == 0)
        return KDE_OK;
    while (low < high) {
        int64_t middle = key_advance(low, key_distance(low, high) / 2);
        KDE_TRY(rows_up_to(search, middle, &rows));
        if (rows >= wanted && rows > 0)
            high = middle;
        else
            low = middle + 1;
    }
    *value = search->raw ? (Real)low : double_of_key(low);
    return KDE_OK;
}

static KdeStatus find_neighbours(Search *search, double place, Neighbours *neighbours)
{
    neighbours->share = place - floor(place);
    KDE_TRY(value_at(search, floor(place), &neighbours->below));
    neighbours->above = neighbours->below;
    return neighbours->share > 0 ? value_at(search, ceil(place), &neighbours->above) : KDE_OK;
}

static void reach(Search *search, Real value)
{
    search->low = KDE_MIN(search->low, candidate_of(search, value));
    search->high = KDE_MAX(search->high, candidate_of(search, value));
}

static KdeStatus survey(Search *search, Real *variance)
{
    const Distribution *distribution = search->distribution;

    for (size_t b = 0; b < distribution->box_count; b++) {
        const AxisSelection *box = distribution->boxes[b];
        Coding coding = box->selection.tree->shape.codings[box->axis];
        const Extent *extent = &box->selection.tree->extents[box->axis];
        search->raw = !coding.summable;
        for (int end = 0; extent->low <= extent->high && end < 2; end++)
            reach(search, raw_value(coding, end ? extent->high : extent->low) /
                              (search->raw ? 1 : raw_per_unit(coding)));
        for (int c = CLASS_MINUS_INFINITY; c <= CLASS_FINITE; c++)
            KDE_TRY(add_box_rows(search, box,
                                 c == CLASS_FINITE ? finite_values : (ValueSet){CLASS_BIT(c), 0, NULL},
                                 &search->rows[c], variance));
    }
    for (size_t p = 0; p < distribution->point_count; p++) {
        const Point *point = &distribution->points[p];
        search->rows[class_of_double((double)point->value)] += point->rows;
        if (isfinite(point->value))
            reach(search, point->value);
    }
    return KDE_OK;
}

static int compare_points(const void *a, const void *b)
{
    Real one = ((const Point *)a)->value, other = ((const Point *)b)->value;
    return isnan(one) || isnan(other) ? !!isnan(one) - !!isnan(other) : (one > other) - (one < other);
}

/* The quantiles at the places that so many rows in doubt could have moved this one to. */
static KdeStatus values_around(Search *search, double place, double rows, double doubt, Real *low, Real *high)
{
    KDE_TRY(value_at(search, floor(fmax(place - doubt, 0)), low));
    return value_at(search, ceil(fmin(place + doubt, rows - 1)), high);
}

KdeStatus answer_quantile(const Host *host, Distribution *distribution, double fraction, bool discrete,
                          double z, Answer *answer, Neighbours *neighbours)
{
    Search search = {.host = host, .distribution = distribution, .low = INT64_MAX, .high = INT64_MIN};
    Real total = 0, variance = 0;

    if (distribution->point_count > 1)
        qsort(distribution->points, distribution->point_count, sizeof(Point), compare_points);
    search.boxes_alike = boxes_are_alike(distribution);
    KDE_TRY(survey(&search, &variance));
    for (int c = CLASS_MINUS_INFINITY; c <= CLASS_FINITE; c++)
        total += search.rows[c];
    Real fewest = total - SAFETY_FACTOR * z * sqrtl(variance) - distribution->doubt;
    *answer = (Answer){.is_null = total < HALF_A_ROW,
                       .may_be_empty = fewest < HALF_A_ROW && total + variance + distribution->doubt > 0};
    *neighbours = (Neighbours){0};
    if (answer->is_null)
        return KDE_OK;

    double rows = floor((double)total + 0.5), place = quantile_place(fraction, rows, discrete);
    KDE_TRY(find_neighbours(&search, place, neighbours));
    answer->estimate = neighbours->below;
    if (neighbours->share > 0)
        answer->estimate += neighbours->share * (neighbours->above - neighbours->below);
    answer->low = answer->high = answer->safe_low = answer->safe_high = answer->estimate;
    answer->has_interval = z > 0 || distribution->box_count == 0;
    double doubt = distribution->doubt + z * sqrt((double)(variance + search.variance));
    if (answer->has_interval && doubt > 0) {
        answer->has_interval = place - doubt >= 0 && place + doubt <= rows - 1;
        KDE_TRY(values_around(&search, place, rows, doubt, &answer->low, &answer->high));
        KDE_TRY(values_around(&search, place, rows, SAFETY_FACTOR * doubt, &answer->safe_low,
                              &answer->safe_high));
    }
    return KDE_OK;
}
