/*
 * An estimate as a SQL value: a number, with the ends of two intervals in the number's own type. The 95%
 * interval is what the client's max_error is held against. The safe one decides comparisons and sorts.
 */
#ifndef KDE_INTERVAL_ESTIMATE_H
#define KDE_INTERVAL_ESTIMATE_H

#include "query/request/reply.h"
#include "query/request/request.h"

/* A high end is the part after its low end, so an interval is named by its low end. */
typedef enum {
    PART_VALUE,
    PART_LOW,
    PART_HIGH,
    PART_SAFE_LOW,
    PART_SAFE_HIGH,
    PART_COUNT
} Part;

/* Only a sort key has this third interval. */
#define PART_SORT_LOW PART_COUNT
#define PART_SORT_HIGH (PART_COUNT + 1)

/* How a value takes part in a sort. sort_keys.h has the reasons. */
typedef enum {
    SORT_ALL,             /* the order of all rows must be certain */
    SORT_FIRST_ASCENDING, /* only that of the rows that a LIMIT takes */
    SORT_FIRST_DESCENDING
} SortMode;

typedef struct IntervalEstimate {
    Oid type;
    bool exact;       /* digit for digit; all parts are then the value */
    bool may_be_null; /* a value that is surely NULL is a NULL datum */
    bool unbounded;   /* no interval is known, so it is of no use */
    uint8 sort_mode;  /* a SortMode */
    bool is_sort_key; /* it has the ends that a sort goes by, after its parts */
    Datum parts[PART_SORT_HIGH + 1];
} IntervalEstimate;

Datum pack_estimate(const IntervalEstimate *estimate);
/* Numerics point into the datum. */
IntervalEstimate unpack_estimate(Datum packed);
IntervalEstimate exact_estimate(Oid type, Datum value);
Datum pack_exact(Oid type, Datum value);
/* For an outcome of this number type that is not exact. */
Datum pack_outcome(Oid type, const Outcome *outcome);

/* In the server's order. The types are both integers, both floats or both numeric. */
int compare_numbers(Oid type, Datum one, Oid other_type, Datum other);
/* Moves the ends outward as far as needed to hold those of `other`, which has the same type. */
void widen_to_hold(IntervalEstimate *estimate, const IntervalEstimate *other);
/*
 * Adds the ends that a sort goes by: `factor` times the 95% margin from the value, but within the safe
 * interval.
 */
void make_sort_key_of(IntervalEstimate *estimate, double factor);

/* These fall back to the exact plan unless it holds. The second requires an interval too. */
void require_interval(const IntervalEstimate *estimate);
void require_not_null(const IntervalEstimate *estimate);

#endif
