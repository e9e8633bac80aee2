/*
 * Answers a request from one synopsis of each of its tables. Each step takes what the one before has made:
 *
 *     Request   -> analyse            -> Analysis        conditions/
 *     Analysis  -> find_sources       -> Sources         sources/
 *     Sources   -> read_sources       -> Partials        reading/
 *     Partials  -> key_partials       -> KeyedPartials   aggregates/
 *     those     -> make_result_rows   -> the Reply's rows, unless the caller's plan is to combine them
 */
#ifndef KDE_LOOKUP_STEPS_H
#define KDE_LOOKUP_STEPS_H

#include "query/request/reply.h"
#include "query/sources/sources.h"

/* From the strictest to the most lenient. */
typedef enum {
    ACCEPT_EXACT,
    ACCEPT_FRESH,
    ACCEPT_STALE
} Acceptance;

typedef struct Limits {
    Acceptance accepts;
    double *effort; /* what estimating may still cost, counted down; it must last as long as the reply */
} Limits;

/*
 * Runs inside with_cache. The reply's rows are in `memory`; for partials, that must be the current context.
 */
const Refusal *answer_from_synopsis(const Analysis *analysis, const StoredSynopsis *chosen, Limits limits,
                                    MemoryContext memory, Reply *reply);

#endif
