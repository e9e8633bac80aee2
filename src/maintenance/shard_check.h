/* Finds out, before a foreign table is read, how much of a build its server can run. */
#ifndef KDE_SHARD_CHECK_H
#define KDE_SHARD_CHECK_H

#include "maintenance/build_plan.h"

/* May take the plan's grids away, or have its scan pull the rows, and then says so in a NOTICE. */
void adapt_to_shard(BuildPlan *plan);

#endif
