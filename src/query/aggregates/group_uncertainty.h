/* What a group of partial aggregates must allow for, and whether it is in the result at all. */
#ifndef KDE_GROUP_UNCERTAINTY_H
#define KDE_GROUP_UNCERTAINTY_H

#include "query/aggregates/keyed_partials.h"

/* Rows that are gone from a table widen only the groups that it has rows in. It starts zeroed. */
typedef struct Removals {
    double rows;
    List *tables;
} Removals;

void note_removals(Removals *removals, const Partial *partial);
/* For a group in which one estimated partial counts at most so many times. */
Uncertainty uncertainty_of_group(const KeyedPartials *all, const Removals *removals, int repeats);
/* From the group's count of rows. */
const Refusal *find_whether_group_exists(const Analysis *analysis, const Outcome *rows, bool *exists);
Refusal *refuse_many_groups(void);

static inline bool may_be_empty(const Outcome *rows)
{
    return !rows->exact && rows->answer.may_be_empty;
}

#endif
