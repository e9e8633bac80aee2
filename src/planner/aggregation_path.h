/*
 * Replaces the paths of an aggregation with a lookup. By then the planner has pulled up views and subqueries,
 * pruned partitions, and costed the exact aggregation.
 */
#ifndef KDE_AGGREGATION_PATH_H
#define KDE_AGGREGATION_PATH_H

#include "pg/compat.h"

void install_aggregation_paths(void);

#endif
