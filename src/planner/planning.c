#include "planner/planning.h"

#include "catalog/usage.h"
#include "executor/lookup_stats.h"

static Planning *current;

Planning *current_planning(void)
{
    return current;
}

Planning *set_current_planning(Planning *planning)
{
    Planning *before = current;

    current = planning;
    return before;
}

const Declined *first_declined(const Planning *planning)
{
    ListCell *cell;

    foreach (cell, planning->found.declined)
        if (OidIsValid(((const Declined *)lfirst(cell))->relid))
            return lfirst(cell);
    return NULL;
}

void announce_declined(const Declined *declined)
{
    if (declined->has_synopsis)
        count_usage(declined->relid, declined->refusal.reason);
    if (declined->has_approx)
        notice_exact_scan(declined->refusal);
}
