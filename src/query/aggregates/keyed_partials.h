/*
 * The fourth step of a lookup keeps the partial aggregates that pass the conditions across dimensions, and
 * gives each its values of the keys. Both the result rows and a caller's own joins start from these.
 */
#ifndef KDE_KEYED_PARTIALS_H
#define KDE_KEYED_PARTIALS_H

#include "query/aggregates/outcome.h"

typedef struct KeyedPartial {
    const Pass *pass;
    const Partial *partial;
    const NullableDatum *keys;
} KeyedPartial;

typedef struct KeyedPartials {
    KeyedPartial *items;
    size_t count;
    Aggregating aggregating;
    CallState *calls;
    Unseen unseen;
    bool has_every_group; /* no row that is unseen could form another */
    bool rows_known;      /* and none is estimated or gone */
} KeyedPartials;

const Refusal *key_partials(const Aggregating *aggregating, const Partials *partials, KeyedPartials **result);
/* Sets the inputs that the calls' expressions read. */
void load_partial(const KeyedPartials *all, const KeyedPartial *keyed);

static inline bool is_estimated(const Partial *partial)
{
    return !has_exact_totals(partial) || partial->origin->removed > 0 ||
           (partial->distribution != NULL && partial->distribution->box_count > 0);
}

/* Each pass has partials of all the rows, and a call reads those of its own. */
static inline bool is_for_call(const KeyedPartial *keyed, const CallState *call)
{
    return list_member_ptr(keyed->pass->calls, call->bound);
}

#endif
