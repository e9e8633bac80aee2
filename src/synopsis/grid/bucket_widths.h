/*
 * The round widths at which grids cut an axis, from level 0, which keeps every value, to the coarsest. Each
 * level's edges are among those of the level below, so a grid coarsens by merging cells. A value that lies on
 * an edge has a bucket to itself, since BETWEEN includes its ends and > 15 is not >= 15.
 */
#ifndef KDE_BUCKET_WIDTHS_H
#define KDE_BUCKET_WIDTHS_H

#include "synopsis/common/value.h"

typedef enum {
    TIME_EVERY_VALUE,
    TIME_SECOND,
    TIME_MINUTE,
    TIME_FIVE_MINUTES,
    TIME_QUARTER_HOUR,
    TIME_HOUR,
    TIME_SIX_HOURS,
    TIME_DAY,
    TIME_WEEK, /* Mondays, with firsts of the month */
    TIME_MONTH,
    TIME_QUARTER,
    TIME_YEAR,
    TIME_DECADE,
    TIME_LEVELS
} TimeLevel;

/*
 * Numbers are rounded down to fifteen significant digits, then to a last digit of 0 or 5, then to fourteen
 * digits, and so on. Such widths need no knowledge of the data, and one outlier does not coarsen the rest.
 */
#define MOST_DIGITS 15
#define NUMBER_LEVELS (2 * MOST_DIGITS)

/* What the edges of one axis depend on. An axis that is not summable holds dates or times. */
typedef struct Bucketing {
    Coding coding;
    const Zone *zone; /* NULL for UTC, and for types that have none */
} Bucketing;

/* At this level one bucket holds every key. */
static inline int top_level(Coding coding)
{
    return coding.summable ? NUMBER_LEVELS : TIME_LEVELS;
}

/* The least key of the bucket that holds `key`. */
int64_t bucket_start(const Bucketing *bucketing, int level, int64_t key);

#endif
