/*
 * Equal values can be written in different ways, which keys do not keep: 1.5 and 1.50 share a key, as 0 and
 * -0 do. A column's spelling says whether all its values are written alike, so that a key gives back the very
 * value.
 */
#ifndef KDE_SPELLING_H
#define KDE_SPELLING_H

#include <stdbool.h>
#include <stdint.h>

/* One of the two below, or else SPELLING_FIRST_SCALE plus the decimal places that every value shows. */
typedef uint16_t Spelling;

#define SPELLING_UNKNOWN 0 /* the values differ, or nobody looked */
#define SPELLING_NO_VALUES 1
#define SPELLING_FIRST_SCALE 2
/* PostgreSQL's numerics show at most 16383 places. */
#define MAX_SPELLING (SPELLING_FIRST_SCALE + 16383)

static inline Spelling spelling_of_scale(int places)
{
    return (Spelling)(SPELLING_FIRST_SCALE + places);
}

static inline bool spelling_has_scale(Spelling spelling)
{
    return spelling >= SPELLING_FIRST_SCALE;
}

static inline int spelling_scale(Spelling spelling)
{
    return spelling - SPELLING_FIRST_SCALE;
}

static inline Spelling spelling_merge(Spelling one, Spelling other)
{
    if (one == other || other == SPELLING_NO_VALUES)
        return one;
    return one == SPELLING_NO_VALUES ? other : SPELLING_UNKNOWN;
}

#endif
