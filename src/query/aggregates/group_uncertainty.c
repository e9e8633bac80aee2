#include "query/aggregates/group_uncertainty.h"

void note_removals(Removals *removals, const Partial *partial)
{
    const Origin *origin = partial->origin;

    if (!OidIsValid(origin->table) || list_member_oid(removals->tables, origin->table))
        return;
    removals->tables = lappend_oid(removals->tables, origin->table);
    removals->rows += origin->removed;
}

/*
 * The accumulator adds variances as if its parts erred independently, but a partial that joins m times makes
 * the same error each time. By Cauchy's inequality that multiplies the variance by m at most. A row that is
 * gone is gone m times too.
 */
Uncertainty uncertainty_of_group(const KeyedPartials *all, const Removals *removals, int repeats)
{
    Uncertainty uncertainty = {.z = all->aggregating.z * sqrt(repeats), .unseen = all->unseen};

    uncertainty.unseen.removed = (removals->rows + all->unseen.removed) * repeats;
    return uncertainty;
}

/*
 * An approx_ call goes by the estimate. Unchanged SQL keeps a group that may be empty, for the statement to
 * check.
 */
const Refusal *find_whether_group_exists(const Analysis *analysis, const Outcome *rows, bool *exists)
{
    if (!analysis->plain || !may_be_empty(rows)) {
        *exists = rows->answer.estimate >= HALF_A_ROW;
        return NULL;
    }
    *exists = true;
    return follows_intervals(analysis->request) ? NULL : refuse(REFUSAL_TOO_WIDE, GROUP_MAY_BE_EMPTY);
}

Refusal *refuse_many_groups(void)
{
    return refuse(REFUSAL_UNSUPPORTED, psprintf("the query has more than %d groups", MAX_RESULT_GROUPS));
}
