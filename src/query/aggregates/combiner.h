/*
 * The last step of a lookup whose caller joins and groups the partial aggregates itself. It combines them
 * into whatever groups PostgreSQL's plan forms, as intervals/combine.c is handed them.
 */
#ifndef KDE_COMBINER_H
#define KDE_COMBINER_H

#include "query/aggregates/group_uncertainty.h"

/* For one round of grouping. A rescan begins another, from the same partials. */
typedef struct Combiner {
    const KeyedPartials *partials;
    Host host;
    bool exact; /* all that has been finished */
    uint64 combined_count;
    /* How often each estimated partial has gone into each Combined: */
    Labels pairs;
    int *repeats;
    size_t capacity;
} Combiner;

/* One call in one group. */
typedef struct Combined {
    uint64 number;
    uint32 generation; /* for the caller */
    int most_repeats;  /* of an estimated partial */
    Removals removals;
    Accumulator accumulator;
} Combined;

/* What the round needs is allocated in `memory`. */
Combiner start_combiner(const KeyedPartials *partials, MemoryContext memory);

/* It and what is added to it are in the current memory context, so a group can outlast its round. */
Combined *new_combined(Combiner *combiner);
/* With the values that the call takes from the joined row. */
const Refusal *combine_partial(Combiner *combiner, int call, size_t partial, const NullableDatum *joined,
                               int joined_count, Combined *combined);
/* A row of an outer join that has no row of the table, with the value of the call's argument there. */
void combine_row(const Combiner *combiner, int call, NullableDatum value, Combined *combined);
/* Whether the partial alone makes sure that its group exists. */
bool has_certain_row(const Combiner *combiner, size_t partial);
const Refusal *finish_combined(Combiner *combiner, int call, const Combined *combined, Outcome *outcome);

#endif
