/*
 * Combines partial aggregates into the groups that a caller's own joins and grouping form.
 */
#ifndef KDE_COMBINER_H
#define KDE_COMBINER_H

#include "query/aggregates/keyed_partials.h"

typedef struct Combiner {
    KeyedPartials *partials;
    Reply reply; /* takes a refusal, and whether all that has been finished is exact */
    Host host;   /* of the round */
    /* How often each estimated partial has gone into each Combined: */
    Labels pairs;
    int *repeats;
    size_t capacity;
    uint64 combined_count;
} Combiner;

/* One call in one group. */
typedef struct Combined {
    uint64 number;
    uint32 generation; /* for the caller */
    int most_repeats;  /* of an estimated partial */
    Removals removals;
    Accumulator accumulator;
} Combined;

/* Puts a Combiner into the reply. Like those below, it returns false if it refuses the lookup. */
bool keep_partials(Lookup *lookup);
/* Before each round of grouping. What the round needs is allocated in `memory`. */
void begin_combining(Combiner *combiner, MemoryContext memory);

/* It and what is added to it are in the current memory context, so a group can outlast its round. */
Combined *new_combined(Combiner *combiner);
/* With the values that the call takes from the joined row. */
bool combine_partial(Combiner *combiner, int call, size_t partial, const NullableDatum *joined,
                     int joined_count, Combined *combined);
/* Whether the partial alone makes sure that its group exists. */
bool has_certain_row(const Combiner *combiner, size_t partial);
/* A row of an outer join that has no row of the table, with the value of the call's argument there. */
bool combine_row(Combiner *combiner, int call, NullableDatum value, Combined *combined);
/* Leaves `combined` as it was, since a rescan may finish it again. */
bool finish_combined(Combiner *combiner, int call, const Combined *combined, Outcome *outcome);

#endif
