/* The SQL aggregate that combines partial aggregates, after PostgreSQL has joined and grouped them. */
#ifndef KDE_COMBINE_H
#define KDE_COMBINE_H

#include "query/aggregates/combiner.h"

/* Its arguments. */
typedef enum {
    COMBINE_CALL,     /* a place among the request's calls, or EXISTENCE_CALL */
    COMBINE_PARAM,    /* the executor's parameter that points to the PartialSource */
    COMBINE_HANDLE,   /* of a partial; NULL where an outer join has found none */
    COMBINE_EXTENDED, /* for such a row, the call's argument, or NULL if its filter fails */
    COMBINE_JOINED    /* and on: the call's joined values */
} CombineArgument;

/* Gives a boolean: whether the group has a row in the result. */
#define EXISTENCE_CALL (-1)

typedef struct PartialSource {
    Combiner combiner;
    Refusal refusal;   /* of this round of combining */
    uint32 generation; /* counts the lookups, so that a handle from an earlier one is known */
    void (*observe)(void *observer, int call, const Outcome *outcome);
    void *observer;
} PartialSource;

/* A handle has the generation above this many bits of the partial's place. */
#define HANDLE_PLACE_BITS 32

static inline Datum handle_of_partial(const PartialSource *source, size_t partial)
{
    return UInt64GetDatum((uint64)source->generation << HANDLE_PLACE_BITS | partial);
}

static inline uint32 generation_of_handle(Datum handle)
{
    return (uint32)(DatumGetUInt64(handle) >> HANDLE_PLACE_BITS);
}

static inline size_t partial_of_handle(Datum handle)
{
    return (uint32)DatumGetUInt64(handle);
}

/* What a call gives SQL: an estimate if it is with_interval, and else a value of its own type. */
NullableDatum datum_of_outcome(const Call *call, const Outcome *outcome);
NullableDatum datum_of_exact_value(const Call *call, NullableDatum value);

#endif
