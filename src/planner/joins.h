/*
 * Joins on group columns. The planner's own join search is run once more, with the table standing for one row
 * for each class of its groups. The other tables are read exactly, under their own rights and policies.
 */
#ifndef KDE_JOINS_H
#define KDE_JOINS_H

#include "planner/match.h"

#include "nodes/execnodes.h"

/* NULL if each row of the table is joined by itself, and so may be replaced by its group; otherwise why not.
 */
const char *join_obstacle(PlannerInfo *root, const RelOptInfo *table);
/* Its rows are a group's number, and then the joined values. */
Path *join_path(PlannerInfo *root, RelOptInfo *table, const Aggregation *aggregation);

/* A started plan that was made from such a path. */
typedef struct JoinRun {
    PlanState *state;
    EState *estate;
    int flags;
    bool has_run;
} JoinRun;

void attach_join_plan(Joiner *joiner, JoinRun *run);
void install_group_scan(void);

#endif
