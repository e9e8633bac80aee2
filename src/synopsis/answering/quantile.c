/* Quantiles, by bisection on counts, so that they follow every condition that a count can. */
#include "synopsis/answering/answer.h"

typedef struct Search {
    const Host *host;
    const Part *parts;
    size_t count;
    bool raw; /* candidates are raw integers; otherwise keys of doubles, in the column's units */
    int64_t low, high;
    Quantity rows[SPECIAL_CLASSES + 1];
} Search;

/* The greatest key of the part that is at most the candidate; false if there is none. */
static bool key_at_most(const Search *search, const Part *part, int64_t candidate, int64_t *key)
{
    Coding coding = part->synopsis->shape.codings[part->axis];
    double value = double_of_key(candidate);
    Real raw = search->raw ? (Real)candidate : value * raw_per_unit(coding);

    *key = candidate;
    if (part->synopsis->kind == SYNOPSIS_TEXTBOOK)
        *key = textbook_key(part->synopsis, part->axis, raw);
    else if (!search->raw && !coding.floating) {
        if (raw < -0x1p63L)
            return false;
        *key = raw >= 0x1p63L ? INT64_MAX : (int64_t)floorl(raw);
        /* A decimal such as 0.3 counts as its nearest double, even where that is a little smaller. */
        *key += *key < INT64_MAX && (double)unit_value(coding, *key + 1) <= value;
    }
    return true;
}

static KdeStatus rows_up_to(const Search *search, int64_t candidate, Real *rows)
{
    *rows = 0;
    for (const Part *part = search->parts; part < search->parts + search->count; part++) {
        KeyRange range = {INT64_MIN, 0};
        Quantity found;
        if (!key_at_most(search, part, candidate, &range.high))
            continue;
        KDE_TRY(count_within(search->host, part, 1, (ValueSet){0, 1, &range}, &found));
        *rows += found.value;
    }
    return KDE_OK;
}

/* The value of the row at this place in the order, counting from zero. */
static KdeStatus value_at(const Search *search, Real place, Real *value)
{
    Real finite = search->rows[CLASS_FINITE].value,
         wanted = place + 0.5L - search->rows[CLASS_MINUS_INFINITY].value, rows;
    int64_t low = search->low, high = search->high;

    if (wanted < 0 || wanted > finite) {
        *value = wanted < 0                                                   ? -HUGE_VALL
                 : wanted <= finite + search->rows[CLASS_PLUS_INFINITY].value ? HUGE_VALL
                                                                              : NAN;
        return KDE_OK;
    }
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

KdeStatus answer_quantile(const Host *host, const Part *parts, size_t count, double fraction, Answer *answer)
{
    Search search = {.host = host, .parts = parts, .count = count, .low = INT64_MAX, .high = INT64_MIN};
    Real total = 0, next;

    for (const Part *part = parts; part < parts + count; part++) {
        Coding coding = part->synopsis->shape.codings[part->axis];
        const Extent *extent = &part->synopsis->extents[part->axis];
        search.raw = !coding.summable;
        if (extent->low > extent->high)
            continue;
        search.low = KDE_MIN(search.low, search.raw ? extent->low
                                                    : key_of_double((double)unit_value(coding, extent->low)));
        search.high = KDE_MAX(
            search.high, search.raw ? extent->high : key_of_double((double)unit_value(coding, extent->high)));
    }
    for (int c = CLASS_MINUS_INFINITY; c <= CLASS_FINITE; c++) {
        KDE_TRY(count_within(host, parts, count,
                             c == CLASS_FINITE ? finite_values : (ValueSet){CLASS_BIT(c), 0, NULL},
                             &search.rows[c]));
        total += search.rows[c].value;
    }
    *answer = (Answer){.is_null = total < 0.5};
    if (answer->is_null)
        return KDE_OK;

    double place = quantile_place(fraction, floor((double)total + 0.5), search.raw),
           between = place - floor(place);
    KDE_TRY(value_at(&search, floor(place), &answer->estimate));
    if (between > 0) {
        KDE_TRY(value_at(&search, ceil(place), &next));
        answer->estimate += between * (next - answer->estimate);
    }
    return KDE_OK;
}
