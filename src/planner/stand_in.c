#include "planner/stand_in.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/selfuncs.h"

#include "executor/partial_scan.h"
#include "pg/make_nodes.h"
#include "planner/subplans.h"

#define STAND_IN_NAME "partials"
#define HANDLE_COLUMN 1
#define FIRST_KEY_COLUMN 2

/* What the range table entry carries to the path, and the path to the plan. */
enum {
    SCAN_PLACES, /* the plan's custom_private */
    SCAN_COLUMNS,
    SCAN_PARAMETERS
};

static set_rel_pathlist_hook_type earlier_hook;

Var *stand_in_handle(const StandIn *stand_in)
{
    return makeVar((int)stand_in->varno, HANDLE_COLUMN, INT8OID, -1, InvalidOid, 0);
}

static Var *column_for_value(const StandIn *stand_in, int place, const Node *value)
{
    return makeVar((int)stand_in->varno, (AttrNumber)(FIRST_KEY_COLUMN + place), exprType(value),
                   exprTypmod(value), exprCollation(value), 0);
}

Var *stand_in_column(StandIn *stand_in, int key, Node *value)
{
    ListCell *cell;

    foreach (cell, stand_in->columns) {
        int place = foreach_current_index(cell);
        if (list_nth_int(stand_in->keys, place) != key)
            continue;
        Var *column = column_for_value(stand_in, place, value);
        if (equal(column, lfirst(cell)))
            return column;
    }

    Var *added = column_for_value(stand_in, list_length(stand_in->columns), value);
    stand_in->columns = lappend(stand_in->columns, copyObject(added));
    stand_in->keys = lappend_int(stand_in->keys, key);
    if (key != NO_KEY)
        stand_in->key_values = lappend(stand_in->key_values, value);
    return added;
}

double estimated_partials(PlannerInfo *root, const RelOptInfo *table, List *keys)
{
    return Min(estimate_num_groups(root, keys, table->rows, NULL, NULL), MOST_EXPECTED_ROWS);
}

/*
 * A named tuplestore is the one kind of entry whose columns and size the planner takes on trust. It has no
 * lists of values, so that field is free to carry what the scan needs.
 */
RangeTblEntry *entry_of_stand_in(const StandIn *stand_in)
{
    RangeTblEntry *entry = makeNode(RangeTblEntry);
    List *columns = lcons(stand_in_handle(stand_in), list_copy(stand_in->columns));
    List *names = NIL;
    ListCell *cell;

    foreach (cell, columns) {
        int place = foreach_current_index(cell);
        names = lappend(names, makeString(place == 0 ? "handle" : psprintf("key%d", place)));
        entry->coltypes = lappend_oid(entry->coltypes, exprType(lfirst(cell)));
        entry->coltypmods = lappend_int(entry->coltypmods, exprTypmod(lfirst(cell)));
        entry->colcollations = lappend_oid(entry->colcollations, exprCollation(lfirst(cell)));
    }
    entry->rtekind = RTE_NAMEDTUPLESTORE;
    entry->enrname = STAND_IN_NAME;
    entry->enrtuples = stand_in->rows;
    entry->eref = makeAlias(STAND_IN_NAME, names);
    entry->values_lists = list_make3(lcons_int(stand_in->source_param, list_copy(stand_in->keys)), columns,
                                     stand_in->parameters);
    return entry;
}

/* The scan lists the parameters, and never computes them, so that a change rebuilds the hash tables above. */
static Plan *plan_partial_scan(PlannerInfo *root, RelOptInfo *relation, CustomPath *path, List *target_list,
                               List *clauses, List *children)
{
    CustomScan *scan = makeNode(CustomScan);

    scan->custom_scan_tlist =
        make_target_list(copyObject((List *)list_nth(path->custom_private, SCAN_COLUMNS)));
    scan->scan.plan.targetlist = target_list;
    scan->scan.plan.qual = extract_actual_clauses(clauses, false);
    scan->flags = path->flags;
    scan->custom_private = list_nth(path->custom_private, SCAN_PLACES);
    scan->custom_exprs = without_alternatives(list_nth(path->custom_private, SCAN_PARAMETERS));
    scan->methods = &partial_scan_methods;
    return &scan->scan.plan;
}

static void on_relation_paths(PlannerInfo *root, RelOptInfo *relation, Index varno, RangeTblEntry *entry)
{
    static const CustomPathMethods methods = {.CustomName = "kdeaqp partials",
                                              .PlanCustomPath = plan_partial_scan};

    if (entry->rtekind != RTE_NAMEDTUPLESTORE || entry->values_lists == NIL) {
        if (earlier_hook != NULL)
            earlier_hook(root, relation, varno, entry);
        return;
    }
    if (IS_DUMMY_REL(relation))
        return;
    CustomPath *path = makeNode(CustomPath);
    /* The planner has costed a scan of as many rows from memory. */
    path->path = *(Path *)linitial(relation->pathlist);
    path->path.type = T_CustomPath;
    path->path.pathtype = T_CustomScan;
    path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
    path->custom_private = entry->values_lists;
    path->methods = &methods;
    relation->pathlist = list_make1(path);
}

void install_stand_in_paths(void)
{
    RegisterCustomScanMethods(&partial_scan_methods);
    earlier_hook = set_rel_pathlist_hook;
    set_rel_pathlist_hook = on_relation_paths;
}
