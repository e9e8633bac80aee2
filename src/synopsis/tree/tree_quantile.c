#include "synopsis/tree/tree_quantile.h"

#include <stdlib.h>

#include "synopsis/tree/tree_textbook.h"

/*
 * Counts are cached by their key, modulo this prime. Bisections for neighbouring places take mostly the same
 * steps, and many doubles lie between two decimals.
 */
#define CACHED_COUNTS 61
/* The size of the first integer that a key cannot hold. */
#define KEY_LIMIT 0x1p63L

/* The boxes' finite values up to a key. */
typedef struct CachedCount {
    bool is_set;
    int64_t key;
    Real rows, variance;
} CachedCount;

/* A bisection runs over candidates: integers that are in the order of the values that they stand for. */
typedef struct Search {
    const Host *host;
    const Distribution *distribution;
    bool raw;          /* candidates are raw integers; otherwise keys of doubles, in the column's units */
    bool boxes_alike;  /* there are some, and a candidate is the same key in all */
    int64_t low, high; /* the candidates of the least and the greatest finite value */
    Real rows[CLASS_FINITE + 1]; /* by ValueClass; NULLs are not counted */
    Real total_variance;         /* of all those */
    Real last_variance;          /* of the count at the last candidate */
    CachedCount cache[CACHED_COUNTS];
} Search;

static Coding box_coding(const AxisSelection *box)
{
    return box->selection.tree->shape.codings[box->axis];
}

static int64_t candidate_of(const Search *search, Real value)
{
    return search->raw ? (int64_t)value : key_of_double((double)value);
}

static Real value_of(const Search *search, int64_t candidate)
{
    return search->raw ? (Real)candidate : double_of_key(candidate);
}

/* The greatest key of an integer or decimal column that is at most the value; false if there is none. */
static bool decimal_key_at_most(Coding coding, double value, int64_t *key)
{
    Real raw = value * raw_per_unit(coding);

    if (raw < -KEY_LIMIT)
        return false;
    *key = raw >= KEY_LIMIT ? INT64_MAX : (int64_t)floorl(raw);

    /* A decimal such as 0.3 counts as its nearest double, even where that is a little smaller. */
    if (*key < INT64_MAX && (double)unit_value(coding, *key + 1) <= value)
        (*key)++;
    return true;
}

/* The greatest key of the box's axis that is at most the candidate; false if there is none. */
static bool key_at_most(const Search *search, const AxisSelection *box, int64_t candidate, int64_t *key)
{
    const Tree *tree = box->selection.tree;
    Coding coding = box_coding(box);

    if (tree->kind == TREE_TEXTBOOK) {
        Real raw = search->raw ? (Real)candidate : double_of_key(candidate) * raw_per_unit(coding);
        *key = textbook_key(tree, box->axis, raw);
        return true;
    }
    if (search->raw || coding.floating) {
        *key = candidate;
        return true;
    }
    return decimal_key_at_most(coding, double_of_key(candidate), key);
}

/* Adds the table's rows in the box that have a value in the set, and their variance. */
static KdeStatus add_box_rows(const Search *search, const AxisSelection *box, ValueSet set, Real *rows,
                              Real *variance)
{
    const Sampling *sampling = &box->selection.tree->sampling;
    Quantity found;

    KDE_TRY(count_within(search->host, &box->selection, box->axis, set, &found));

    /* Sampled blocks give n rows in runs of k. The runs are a Poisson count, so n has the variance n k. */
    if (sampling->replicates > 0)
        found.variance += found.value * fmax(sampling->clustering[box->axis], 1);
    *rows += (box->is_gone ? -found.value : found.value) * sampling->weight;
    *variance += quantity_total_variance(&found) * sampling->weight * sampling->weight;
    return KDE_OK;
}

static bool boxes_are_alike(const Distribution *distribution)
{
    if (distribution->box_count == 0)
        return false;

    Coding first = box_coding(distribution->boxes[0]);
    for (size_t b = 0; b < distribution->box_count; b++) {
        const AxisSelection *box = distribution->boxes[b];
        Coding coding = box_coding(box);

        if (box->selection.tree->kind == TREE_TEXTBOOK || coding.floating != first.floating ||
            coding.scale != first.scale)
            return false;
    }
    return true;
}

static KdeStatus count_boxes_afresh(const Search *search, int64_t candidate, CachedCount *count)
{
    const Distribution *distribution = search->distribution;

    for (size_t b = 0; b < distribution->box_count; b++) {
        KeyRange range = {.low = INT64_MIN};
        ValueSet set = {.count = 1, .ranges = &range};

        if (key_at_most(search, distribution->boxes[b], candidate, &range.high))
            KDE_TRY(add_box_rows(search, distribution->boxes[b], set, &count->rows, &count->variance));
    }
    return KDE_OK;
}

static KdeStatus count_boxes_up_to(Search *search, int64_t candidate, Real *rows)
{
    int64_t key = candidate;

    *rows = 0;
    search->last_variance = 0;
    /* Where the boxes are alike, all the candidates that come to one key of theirs share a count. */
    if (search->boxes_alike && !key_at_most(search, search->distribution->boxes[0], candidate, &key))
        return KDE_OK;

    CachedCount *cached = &search->cache[(uint64_t)key % CACHED_COUNTS];
    if (!cached->is_set || cached->key != key) {
        *cached = (CachedCount){.is_set = true, .key = key};
        KDE_TRY(count_boxes_afresh(search, candidate, cached));
    }
    *rows = cached->rows;
    search->last_variance = cached->variance;
    return KDE_OK;
}

/* The finite values up to the candidate, in boxes and points. */
static KdeStatus count_up_to(Search *search, int64_t candidate, Real *rows)
{
    const Distribution *distribution = search->distribution;

    KDE_TRY(count_boxes_up_to(search, candidate, rows));
    for (size_t p = 0; p < distribution->point_count; p++) {
        const Point *point = &distribution->points[p];

        if (isfinite(point->value) && candidate_of(search, point->value) <= candidate)
            *rows += point->rows;
    }
    return KDE_OK;
}

/* The least value with `wanted` finite rows up to it, or else the greatest. */
static KdeStatus bisect(Search *search, Real wanted, Real *value)
{
    int64_t low = search->low, high = search->high;

    while (low < high) {
        int64_t middle = key_advance(low, key_distance(low, high) / 2);
        Real rows;

        KDE_TRY(count_up_to(search, middle, &rows));
        if (rows >= wanted && rows > 0)
            high = middle;
        else
            low = middle + 1;
    }
    *value = value_of(search, low);
    return KDE_OK;
}

/* The same among the sorted points alone, where `wanted` counts those at -Infinity too. */
static Real point_reaching(const Distribution *distribution, Real wanted)
{
    Real rows = 0, value = 0;

    for (size_t p = 0; p < distribution->point_count && rows < wanted; p++) {
        value = distribution->points[p].value;
        rows += distribution->points[p].rows;
    }
    return value;
}

/*
 * The value of the row at this place in the order, counting from zero. Estimated counts are not whole, so a
 * row is reached at its middle. The order is PostgreSQL's, with NaN above Infinity.
 */
static KdeStatus value_at(Search *search, Real place, Real *value)
{
    const Real *rows = search->rows;
    Real wanted = place + HALF_A_ROW;
    Real finite_wanted = wanted - rows[CLASS_MINUS_INFINITY];
    bool special_above = rows[CLASS_PLUS_INFINITY] + rows[CLASS_NAN] > 0;

    if (finite_wanted < 0)
        *value = -HUGE_VALL;
    else if (finite_wanted > rows[CLASS_FINITE] && special_above)
        *value = finite_wanted <= rows[CLASS_FINITE] + rows[CLASS_PLUS_INFINITY] ? HUGE_VALL : NAN;
    else if (search->distribution->box_count == 0)
        *value = point_reaching(search->distribution, wanted);
    else
        return bisect(search, finite_wanted, value);
    return KDE_OK;
}

static KdeStatus find_neighbours(Search *search, double place, Neighbours *neighbours)
{
    neighbours->share = place - floor(place);
    KDE_TRY(value_at(search, floor(place), &neighbours->below));
    neighbours->above = neighbours->below;
    if (neighbours->share > 0)
        KDE_TRY(value_at(search, ceil(place), &neighbours->above));
    return KDE_OK;
}

static void include_candidate(Search *search, Real value)
{
    int64_t candidate = candidate_of(search, value);

    search->low = KDE_MIN(search->low, candidate);
    search->high = KDE_MAX(search->high, candidate);
}

static KdeStatus survey_box(Search *search, const AxisSelection *box)
{
    Coding coding = box_coding(box);
    const Extent *extent = &box->selection.tree->extents[box->axis];

    /* What is no number, such as a time, is searched by its keys, which a double may not tell apart. */
    search->raw = !coding.summable;
    if (extent->low <= extent->high) {
        Real unit = search->raw ? 1 : raw_per_unit(coding);
        include_candidate(search, raw_value(coding, extent->low) / unit);
        include_candidate(search, raw_value(coding, extent->high) / unit);
    }

    for (int c = CLASS_MINUS_INFINITY; c <= CLASS_FINITE; c++) {
        ValueSet set = c == CLASS_FINITE ? finite_values : (ValueSet){.specials = CLASS_BIT(c)};
        KDE_TRY(add_box_rows(search, box, set, &search->rows[c], &search->total_variance));
    }
    return KDE_OK;
}

/* Finds the rows of each class, and the range of candidates. */
static KdeStatus survey(Search *search)
{
    const Distribution *distribution = search->distribution;

    for (size_t b = 0; b < distribution->box_count; b++)
        KDE_TRY(survey_box(search, distribution->boxes[b]));

    for (size_t p = 0; p < distribution->point_count; p++) {
        const Point *point = &distribution->points[p];

        search->rows[class_of_double((double)point->value)] += point->rows;
        if (isfinite(point->value))
            include_candidate(search, point->value);
    }
    return KDE_OK;
}

static Real total_rows(const Search *search)
{
    Real total = 0;

    for (int c = CLASS_MINUS_INFINITY; c <= CLASS_FINITE; c++)
        total += search->rows[c];
    return total;
}

/* Whether the safe interval of the rows reaches none, and there could be some. */
static bool may_be_empty(const Search *search, double z)
{
    Real total = total_rows(search);
    double doubt = search->distribution->doubt;
    Real fewest = total - SAFETY_FACTOR * z * sqrtl(search->total_variance) - doubt;

    return fewest < HALF_A_ROW && total + search->total_variance + doubt > 0;
}

/* The quantiles at the places that so many rows in doubt could have moved this one to. */
static KdeStatus values_around(Search *search, double place, double rows, double doubt, Real *low, Real *high)
{
    KDE_TRY(value_at(search, floor(fmax(place - doubt, 0)), low));
    return value_at(search, ceil(fmin(place + doubt, rows - 1)), high);
}

/*
 * Woodruff's interval: that of the quantile's place, turned into values. The place errs by the count up to
 * the quantile, which the search has just made, and by at most the error of the total that it is a share of.
 */
static KdeStatus find_interval(Search *search, double place, double rows, double z, Answer *answer)
{
    const Distribution *distribution = search->distribution;
    double doubt = distribution->doubt + z * sqrt((double)(search->total_variance + search->last_variance));

    answer->low = answer->high = answer->estimate;
    answer->safe_low = answer->safe_high = answer->estimate;
    answer->has_interval = z > 0 || distribution->box_count == 0;
    if (answer->has_interval && doubt > 0) {
        /* Nothing bounds the values of rows that may lie beyond the first or the last. */
        answer->has_interval = place - doubt >= 0 && place + doubt <= rows - 1;
        KDE_TRY(values_around(search, place, rows, doubt, &answer->low, &answer->high));
        KDE_TRY(
            values_around(search, place, rows, SAFETY_FACTOR * doubt, &answer->safe_low, &answer->safe_high));
    }
    return KDE_OK;
}

/* NaN comes last. */
static int compare_points(const void *a, const void *b)
{
    Real one = ((const Point *)a)->value, other = ((const Point *)b)->value;

    if (isnan(one))
        return isnan(other) ? 0 : 1;
    if (isnan(other))
        return -1;
    return (one > other) - (one < other);
}

void merge_points(Distribution *distribution)
{
    Point *points = distribution->points;
    size_t kept = 0;

    if (distribution->point_count > 1)
        qsort(points, distribution->point_count, sizeof(Point), compare_points);
    for (size_t next = 0; next < distribution->point_count;) {
        Point merged = points[next++];

        while (next < distribution->point_count && compare_points(&merged, &points[next]) == 0)
            merged.rows += points[next++].rows;
        if (merged.rows != 0)
            points[kept++] = merged;
    }
    distribution->point_count = kept;
}

KdeStatus answer_quantile(const Host *host, Distribution *distribution, double fraction, bool discrete,
                          double z, Answer *answer, Neighbours *neighbours)
{
    Search search = {.host = host,
                     .distribution = distribution,
                     .boxes_alike = boxes_are_alike(distribution),
                     .low = INT64_MAX,
                     .high = INT64_MIN};

    if (distribution->point_count > 1)
        qsort(distribution->points, distribution->point_count, sizeof(Point), compare_points);
    KDE_TRY(survey(&search));

    Real total = total_rows(&search);
    *answer = (Answer){.is_null = total < HALF_A_ROW, .may_be_empty = may_be_empty(&search, z)};
    *neighbours = (Neighbours){0};
    if (answer->is_null)
        return KDE_OK;

    double rows = floor((double)total + HALF_A_ROW);
    double place = quantile_place(fraction, rows, discrete);
    KDE_TRY(find_neighbours(&search, place, neighbours));
    answer->estimate = neighbours->below;
    if (neighbours->share > 0)
        answer->estimate += neighbours->share * (neighbours->above - neighbours->below);
    return find_interval(&search, place, rows, z, answer);
}
