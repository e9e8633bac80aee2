#include "planner/aggregation_plan.h"

#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "executor/aggregation_node.h"
#include "executor/statement_node.h"
#include "pg/make_nodes.h"

/* In the planner's units, in which reading a thousand rows costs about twenty. */
#define LOOKUP_COST 5
#define RESULT_ROW_COST 0.02

/* The members of the path's custom_private. */
enum {
    PATH_AGGREGATION,
    PATH_PARAMETERS,
    PATH_COLUMNS
};

static Plan *plan_aggregation(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *target_list,
                              List *clauses, List *children)
{
    CustomScan *scan = makeNode(CustomScan);
    Aggregation aggregation = unpack_aggregation(list_nth(path->custom_private, PATH_AGGREGATION));
    int combining_children = aggregation.partial ? 1 : 0;
    bool has_exact_child = list_length(children) > combining_children;

    scan->custom_scan_tlist = make_target_list(list_nth(path->custom_private, PATH_COLUMNS));
    scan->scan.plan.targetlist = target_list;
    scan->scan.plan.qual = aggregation.partial ? NIL : (List *)root->parse->havingQual;
    scan->flags = path->flags;
    scan->custom_plans = children;
    scan->custom_private = list_nth(path->custom_private, PATH_AGGREGATION);
    scan->custom_exprs = copyObject(list_nth(path->custom_private, PATH_PARAMETERS));
    scan->methods = has_exact_child ? &kdeaqp_methods : &totals_methods;
    return &scan->scan.plan;
}

/*
 * The columns of the node's scan row. The planner replaces each by a reference to that row wherever it finds
 * it, in the parameters too. So a key that reads no column, and may be a parameter, is left out, and computed
 * again.
 */
static List *columns_of_lookup(const Grouping *grouping)
{
    List *columns = NIL;
    ListCell *cell;

    foreach (cell, grouping->keys)
        if (contain_var_clause(lfirst(cell)))
            columns = lappend(columns, lfirst(cell));
    columns = list_concat(columns, grouping->aggregates);
    return list_concat(columns, grouping->unread_columns);
}

/* The child's rows are passed on whole, so these only let the planner resolve the target list. */
static List *columns_of_combining(const Grouping *grouping, const Combining *combining)
{
    List *columns =
        pull_var_clause((Node *)grouping->target->exprs, PVC_INCLUDE_AGGREGATES | PVC_INCLUDE_PLACEHOLDERS);

    return list_concat(columns, combining->alternatives);
}

/* No row comes before all the work is done. */
static void cost_aggregation(Path *path, const Path *exact, const Path *combining)
{
    path->rows = combining != NULL ? combining->rows : Min(exact->rows, MOST_EXPECTED_ROWS);
    path->total_cost = LOOKUP_COST + RESULT_ROW_COST * path->rows;
    if (combining != NULL)
        path->total_cost += combining->total_cost;
    path->startup_cost = path->total_cost;
}

/* An Append of one path keeps the planner from changing that path's target list, and is then left out. */
static Path *with_fixed_target(PlannerInfo *root, RelOptInfo *output, Path *path)
{
    AppendPath *append = create_append_path(root, output, list_make1(path), NIL, NIL, NULL, 0, false, -1);

    append->path.pathtarget = path->pathtarget;
    return &append->path;
}

Path *make_aggregation_path(PlannerInfo *root, RelOptInfo *output, const Grouping *grouping,
                            const Matcher *matcher, Combining combining)
{
    static const CustomPathMethods methods = {.CustomName = "kdeaqp", .PlanCustomPath = plan_aggregation};
    CustomPath *path = makeNode(CustomPath);
    Path *exact = linitial(output->pathlist);

    path->path.pathtype = T_CustomScan;
    path->path.parent = output;
    path->path.pathtarget = grouping->target;
    cost_aggregation(&path->path, exact, combining.path);

    if (combining.path != NULL)
        path->custom_paths = list_make1(combining.path);
    if (!grouping->has_plain)
        path->custom_paths = lappend(path->custom_paths, exact);
    /* A lookup's own rows come in the order of their keys. */
    if (path->custom_paths == NIL && list_length(grouping->clauses) == list_length(matcher->aggregation.keys))
        path->path.pathkeys = make_pathkeys_for_sortclauses(root, grouping->clauses, root->processed_tlist);
    path->flags = path->custom_paths == NIL ? CUSTOMPATH_SUPPORT_PROJECTION : 0;

    List *columns =
        combining.path != NULL ? columns_of_combining(grouping, &combining) : columns_of_lookup(grouping);
    path->custom_private = list_make3(pack_aggregation(&matcher->aggregation), matcher->parameters, columns);
    path->methods = &methods;
    if (CUSTOM_SCANS_MUST_PROJECT && path->custom_paths != NIL)
        return with_fixed_target(root, output, &path->path);
    return &path->path;
}
