/*
 * Partial aggregates: the combinations that pass the conditions, each with its values of the keys. Both the
 * result rows and a caller's own joins start from these.
 */
#ifndef KDE_KEYED_PARTIALS_H
#define KDE_KEYED_PARTIALS_H

#include "query/aggregates/outcome.h"

typedef struct KeyedPartial {
    const Pass *pass;
    const Combination *combination;
    const NullableDatum *keys;
} KeyedPartial;

typedef struct KeyedPartials {
    Lookup *lookup;
    KeyedPartial *items;
    size_t count;
    CallState *calls;
} KeyedPartials;

/* Rows that are gone from a table widen only the groups that it has rows in. */
typedef struct Removals {
    double rows;
    List *tables;
} Removals;

typedef enum {
    GROUP_LEFT_OUT,
    GROUP_KEPT,
    GROUP_REFUSED
} GroupFate;

static inline bool is_estimated(const KeyedPartial *partial)
{
    const Combination *combination = partial->combination;

    return combination->estimates != NULL || combination->origin->replicate >= 0 ||
           combination->origin->removed > 0 ||
           (combination->spread != NULL && combination->spread->box_count > 0);
}

/* NULL if it refuses the lookup. */
KeyedPartials *list_partials(Lookup *lookup);
/* Sets the inputs that the calls' expressions read. */
void load_partial(const KeyedPartials *partials, const KeyedPartial *partial);
void note_removals(Removals *removals, const KeyedPartial *partial);
/* For a group in which a row of the table counts at most so many times. */
Allowance allowance_of(const Lookup *lookup, const Removals *removals, int times);
/* What becomes of a group with this count of rows. */
GroupFate fate_of_group(Lookup *lookup, const Outcome *rows);

#endif
