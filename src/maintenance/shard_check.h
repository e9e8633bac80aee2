/* Finds out, before a foreign table is read, how much of a build its server can run. */
#ifndef KDE_SHARD_CHECK_H
#define KDE_SHARD_CHECK_H

#include "maintenance/build_plan.h"

/* Leaves the plan as it is, or takes its grids away, or has its scan pull the rows. A NOTICE tells of a
 * change. */
void adapt_to_shard(BuildPlan *plan);

#endif
