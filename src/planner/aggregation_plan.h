/* The path and the plan of an aggregation node. */
#ifndef KDE_AGGREGATION_PLAN_H
#define KDE_AGGREGATION_PLAN_H

#include "planner/match.h"
#include "planner/partial_path.h"

/* `combining` has no path without a partial query. An approx_ call keeps `output`'s best as a child. */
Path *make_aggregation_path(PlannerInfo *root, RelOptInfo *output, const Grouping *grouping,
                            const Matcher *matcher, Combining combining);

#endif
