/* kdeaqp.planner_estimates: a table's row estimate, from the synopsis that covers most of its conditions. */
#include "planner/hooks.h"

#include "access/transam.h"
#include "catalog/pg_inherits.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "utils/snapmgr.h"

#include "pg/settings.h"
#include "query/lookup.h"

static set_rel_pathlist_hook_type earlier_hook;

typedef struct Restriction {
    RestrictInfo *clause;
    Condition *condition; /* NULL if no synopsis can serve it */
} Restriction;

typedef struct Choice {
    Oid relid;
    Restriction *restrictions;
    int count;
} Choice;

static Condition *match_with_constants(PlannerInfo *root, Matcher matcher, Expr *clause)
{
    Condition *condition = match_condition(&matcher, clause);
    ListCell *bound, *slot;

    forboth (bound, matcher.bounds, slot, matcher.slots) {
        Const *value = (Const *)estimate_expression_value(root, lfirst(bound));
        if (!IsA(value, Const))
            return NULL;
        *(NullableDatum *)lfirst(slot) =
            (NullableDatum){.value = value->constvalue, .isnull = value->constisnull};
    }
    return condition;
}

static bool covers(const Stored *stored, const Condition *condition)
{
    const char *name = condition != NULL ? condition->operand.column->name : NULL;
    return name != NULL &&
           (column_position(stored->columns, name) >= 0 || column_position(stored->group_by, name) >= 0);
}

static void keep_covered(void *argument)
{
    Choice *choice = argument;
    List *synopses = cached_synopses(choice->relid);
    const Stored *best = NULL;
    int most = 0;
    ListCell *cell;

    foreach (cell, synopses) {
        const Stored *stored = lfirst(cell);
        int covered = 0;
        for (int i = 0; i < choice->count; i++)
            covered += covers(stored, choice->restrictions[i].condition);
        if (covered > most && stored->recipe.calibrate &&
            cached_staleness(stored) <= settings.max_staleness) {
            most = covered;
            best = stored;
        }
    }
    for (int i = 0; i < choice->count; i++)
        if (best == NULL || !covers(best, choice->restrictions[i].condition))
            choice->restrictions[i].condition = NULL;
}

static void rescale_paths(const List *paths, double factor)
{
    for (int i = 0; i < list_length(paths); i++) {
        Path *path = list_nth(paths, i);
        if (path->param_info == NULL)
            path->rows = clamp_row_est(path->rows * factor);
    }
}

static void estimate_rows(PlannerInfo *root, RelOptInfo *rel, Oid relid)
{
    Choice choice = {relid, palloc(sizeof(Restriction) * list_length(rel->baserestrictinfo)),
                     list_length(rel->baserestrictinfo)};
    Lookup lookup = {
        .relid = relid, .outputs = list_make1(&(Output){.aggregate = AGGREGATE_COUNT}), .quiet = true};
    List *others = NIL;

    for (int i = 0; i < choice.count; i++) {
        RestrictInfo *clause = list_nth(rel->baserestrictinfo, i);
        choice.restrictions[i] =
            (Restriction){clause, match_with_constants(root, (Matcher){.relid = relid, .varno = rel->relid},
                                                       clause->clause)};
    }
    with_cache(keep_covered, &choice);
    for (int i = 0; i < choice.count; i++) {
        if (choice.restrictions[i].condition != NULL)
            lookup.conditions = lappend(lookup.conditions, choice.restrictions[i].condition);
        else
            others = lappend(others, choice.restrictions[i].clause);
    }
    if (lookup.conditions == NIL)
        return;
    /* EXPLAIN shows the estimate, so another role must not inherit this plan. */
    root->glob->dependsOnRole = true;
    lookup_run(&lookup);
    if (lookup.refusal.kind != REFUSAL_NONE)
        return;

    double rows = clamp_row_est((double)((ResultRow *)linitial(lookup.rows))->answers[0].estimate *
                                clauselist_selectivity(root, others, 0, JOIN_INNER, NULL));
    rescale_paths(rel->pathlist, rows / clamp_row_est(rel->rows));
    rescale_paths(rel->partial_pathlist, rows / clamp_row_est(rel->rows));
    rel->rows = rows;
}

static void on_table_paths(PlannerInfo *root, RelOptInfo *rel, Index varno, RangeTblEntry *table)
{
    if (earlier_hook != NULL)
        earlier_hook(root, rel, varno, table);
    if (settings.planner_estimates && table->rtekind == RTE_RELATION && table->relid >= FirstNormalObjectId &&
        table->tablesample == NULL && table->securityQuals == NIL && rel->baserestrictinfo != NIL &&
        !IS_DUMMY_REL(rel) && (table->inh || !has_subclass(table->relid)) && ActiveSnapshotSet() &&
        !cache_in_use() && OidIsValid(catalog_relid()))
        estimate_rows(root, rel, table->relid);
}

void install_row_estimates(void)
{
    earlier_hook = set_rel_pathlist_hook;
    set_rel_pathlist_hook = on_table_paths;
}
