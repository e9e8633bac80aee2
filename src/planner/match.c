#include "planner/match.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/typcache.h"

#include "planner/calls.h"

static bool collect_outputs(Node *node, void *context)
{
    Grouping *grouping = context;

    if (node == NULL || list_member(grouping->keys, node))
        return false;
    if (IsA(node, GroupingFunc)) {
        grouping->grouping_functions = list_append_unique(grouping->grouping_functions, node);
    } else if (IsA(node, Aggref)) {
        Aggref *aggregate = (Aggref *)node;
        bool approx = is_approx_aggregate(aggregate);
        grouping->aggregates = list_append_unique(grouping->aggregates, node);
        grouping->asked |= approx;
        grouping->has_plain |= !approx;
        if (!approx && aggregate->aggfnoid >= FirstNormalObjectId)
            grouping->obstacle = "the query also computes a user-defined aggregate";
    } else if (IsA(node, Var) || IsA(node, PlaceHolderVar)) {
        /* A primary key in GROUP BY lets a query return the other columns of its table, which then are keys
         * too. */
        grouping->keys = lappend(grouping->keys, node);
    } else {
        return expression_tree_walker(node, collect_outputs, context);
    }
    return false;
}

Grouping read_grouping(PlannerInfo *root, const PathTarget *target, bool distinct)
{
    Grouping grouping = {.clauses = distinct ? root->parse->distinctClause : root->parse->groupClause};
    ListCell *cell;

    foreach (cell, grouping.clauses)
        grouping.keys = lappend(grouping.keys, get_sortgroupclause_expr(lfirst(cell), root->processed_tlist));
    (void)collect_outputs((Node *)target->exprs, &grouping);
    (void)collect_outputs(root->parse->havingQual, &grouping);
    grouping.has_plain |= grouping.aggregates == NIL;
    return grouping;
}

typedef struct Matcher {
    Index varno;
    Aggregation *aggregation;
    const char *obstacle;
} Matcher;

static bool varies(Node *node, void *unused)
{
    return node != NULL && (IsA(node, Var) || IsA(node, PlaceHolderVar) || IsA(node, Aggref) ||
                            IsA(node, CaseTestExpr) || expression_tree_walker(node, varies, NULL));
}

static int place_in(List **list, void *node)
{
    for (int i = 0; i < list_length(*list); i++)
        if (equal(list_nth(*list, i), node))
            return i;
    *list = lappend(*list, node);
    return list_length(*list) - 1;
}

static void note_join_vars(Matcher *matcher, Node *node)
{
    List *vars = pull_var_clause(node, PVC_RECURSE_PLACEHOLDERS);
    ListCell *cell;

    matcher->aggregation->joins = true;
    foreach (cell, vars)
        if ((Index)((Var *)lfirst(cell))->varno == matcher->varno)
            (void)place_in(&matcher->aggregation->join_vars,
                           makeVar((int)matcher->varno, ((Var *)lfirst(cell))->varattno,
                                   exprType(lfirst(cell)), exprTypmod(lfirst(cell)),
                                   exprCollation(lfirst(cell)), 0));
}

/* A subquery on the row is computed with the joins, where the executor can run it. */
static Node *to_request_terms(Node *node, void *context)
{
    Matcher *matcher = context;
    Aggregation *aggregation = matcher->aggregation;

    if (node == NULL || IsA(node, Const))
        return node;
    if (IsA(node, Var) && (Index)((Var *)node)->varno == matcher->varno) {
        const Var *var = (Var *)node;
        matcher->obstacle =
            var->varattno <= 0 ? "the query uses a system column or a whole row" : matcher->obstacle;
        return (Node *)makeVar(TABLE_VARNO, var->varattno, var->vartype, var->vartypmod, var->varcollid, 0);
    }
    if (!IsA(node, List) && !IsA(node, CaseWhen) && !IsA(node, TargetEntry) && !IsA(node, SortGroupClause) &&
        !varies(node, NULL)) {
        Param *bound = makeNode(Param);
        *bound = (Param){.xpr = bound->xpr,
                         .paramkind = BOUND_PARAM,
                         .paramid = place_in(&aggregation->bounds, node),
                         .paramtype = exprType(node),
                         .paramtypmod = -1,
                         .paramcollid = exprCollation(node),
                         .location = -1};
        return (Node *)bound;
    }
    if (IsA(node, Var) || IsA(node, PlaceHolderVar) || IsA(node, SubPlan) || IsA(node, AlternativeSubPlan)) {
        note_join_vars(matcher, node);
        return (Node *)makeVar(JOINED_VARNO, (AttrNumber)(place_in(&aggregation->joined_values, node) + 1),
                               exprType(node), exprTypmod(node), exprCollation(node), 0);
    }
    return expression_tree_mutator(node, to_request_terms, context);
}

static List *places_of_references(const Grouping *grouping, const List *references)
{
    List *places = NIL;

    for (int r = 0; r < list_length(references); r++)
        for (int k = 0; k < list_length(grouping->clauses); k++)
            if (((SortGroupClause *)list_nth(grouping->clauses, k))->tleSortGroupRef ==
                (Index)list_nth_int(references, r))
                places = lappend_int(places, k);
    return places;
}

/* The planner has expanded the sets into lists of references. Keys beyond the clauses depend on those that
 * are in every set. */
static void match_grouping_sets(PlannerInfo *root, const Grouping *grouping, Aggregation *aggregation)
{
    List *sets = root->parse->groupingSets;
    ListCell *cell;

    foreach (cell, sets) {
        List *places = places_of_references(grouping, lfirst(cell));
        for (int k = list_length(grouping->clauses); k < list_length(grouping->keys); k++)
            places = lappend_int(places, k);
        aggregation->grouping_sets = lappend(aggregation->grouping_sets, places);
    }
    foreach (cell, grouping->grouping_functions)
        aggregation->grouping_functions =
            lappend(aggregation->grouping_functions,
                    places_of_references(grouping, ((GroupingFunc *)lfirst(cell))->refs));
}

static void match_keys(PlannerInfo *root, Matcher *matcher, const Grouping *grouping)
{
    Aggregation *aggregation = matcher->aggregation;
    ListCell *cell;

    foreach (cell, grouping->keys) {
        int k = foreach_current_index(cell);
        Oid less = k < list_length(grouping->clauses)
                       ? ((SortGroupClause *)list_nth(grouping->clauses, k))->sortop
                       : lookup_type_cache(exprType(lfirst(cell)), TYPECACHE_LT_OPR)->lt_opr;
        matcher->obstacle = OidIsValid(less) ? matcher->obstacle : "a key has a type with no order";
        aggregation->sort_operators = lappend_oid(aggregation->sort_operators, less);
        aggregation->keys =
            lappend(aggregation->keys, to_request_terms(key_below_grouping(root, lfirst(cell)), matcher));
    }
}

static void match_aggregates(Matcher *matcher, const Grouping *grouping)
{
    ListCell *cell;

    foreach (cell, grouping->aggregates) {
        Aggref *aggregate = (Aggref *)to_request_terms(lfirst(cell), matcher);
        const Call *call = call_of_aggregate(aggregate);
        if (call == NULL)
            matcher->obstacle = psprintf("the query also computes %s", get_func_name(aggregate->aggfnoid));
        else if (varies((Node *)call->fractions, NULL))
            matcher->obstacle = "a quantile's fraction depends on the row";
        matcher->aggregation->aggregates = lappend(matcher->aggregation->aggregates, aggregate);
    }
}

const char *match_aggregation(PlannerInfo *root, const Grouping *grouping, RelOptInfo *table, bool joins,
                              const List *clauses, Aggregation *aggregation)
{
    Matcher matcher = {table->relid, aggregation, grouping->obstacle};
    ListCell *cell;

    *aggregation = (Aggregation){.relid = planner_rt_fetch(table->relid, root)->relid, .joins = joins};
    if (contain_volatile_functions((Node *)list_make3((void *)clauses, grouping->keys, grouping->aggregates)))
        return "the query calls a volatile function";
    if (expression_returns_set((Node *)grouping->keys))
        return "a key returns a set";
    foreach (cell, clauses) {
        if (varies(lfirst(cell), NULL) && contain_subplans(lfirst(cell))) {
            note_join_vars(&matcher, lfirst(cell));
            aggregation->join_clauses = lappend(aggregation->join_clauses, lfirst(cell));
        } else {
            aggregation->clauses = lappend(aggregation->clauses, to_request_terms(lfirst(cell), &matcher));
        }
    }
    match_keys(root, &matcher, grouping);
    match_aggregates(&matcher, grouping);
    match_grouping_sets(root, grouping, aggregation);
    for (AttrNumber number = table->min_attr; joins && number <= table->max_attr; number++)
        if (bms_nonempty_difference(table->attr_needed[number - table->min_attr],
                                    bms_add_member(bms_copy(table->relids), 0))) {
            if (number <= 0)
                return "the query joins on a system column or a whole row";
            Var *var = column_var(aggregation->relid, &(Column){.number = number});
            var->varno = (int)(var->varnosyn = table->relid);
            note_join_vars(&matcher, (Node *)var);
        }
    aggregation->join_columns = (List *)to_request_terms((Node *)aggregation->join_vars, &matcher);
    aggregation->joined_count = list_length(aggregation->joined_values);
    fix_opfuncids((Node *)list_make3(aggregation->clauses, aggregation->keys, aggregation->aggregates));
    for (const PlannerInfo *outer = root->parent_root; outer != NULL; outer = outer->parent_root)
        aggregation->correlated |= outer->plan_params != NIL || outer->hasRecursion;
    return matcher.obstacle;
}

List *aggregation_pack(const Aggregation *aggregation)
{
    List *numbers = list_make5_oid(aggregation->relid, aggregation->pruned, aggregation->joins,
                                   aggregation->correlated, aggregation->joined_count);

    return list_concat(
        list_make5(lappend_oid(numbers, (Oid)Min(ceil(aggregation->exact_cost), PG_INT32_MAX)),
                   aggregation->leaves, aggregation->clauses, aggregation->keys, aggregation->sort_operators),
        list_make5(aggregation->aggregates, aggregation->grouping_sets, aggregation->grouping_functions,
                   aggregation->join_columns, aggregation->value_columns));
}

Aggregation aggregation_unpack(const List *packed)
{
    const List *numbers = linitial(packed);

    return (Aggregation){.relid = list_nth_oid(numbers, 0),
                         .pruned = list_nth_oid(numbers, 1),
                         .joins = list_nth_oid(numbers, 2),
                         .correlated = list_nth_oid(numbers, 3),
                         .joined_count = (int)list_nth_oid(numbers, 4),
                         .exact_cost = list_nth_oid(numbers, 5),
                         .leaves = list_nth(packed, 1),
                         .clauses = list_nth(packed, 2),
                         .keys = list_nth(packed, 3),
                         .sort_operators = list_nth(packed, 4),
                         .aggregates = list_nth(packed, 5),
                         .grouping_sets = list_nth(packed, 6),
                         .grouping_functions = list_nth(packed, 7),
                         .join_columns = list_nth(packed, 8),
                         .value_columns = list_nth(packed, 9)};
}

/* With one result row, a filter that every call has is a condition, and the other rows need not be looked at.
 */
static void hoist_shared_filter(Request *request)
{
    Expr *shared =
        request->keys == NIL && request->calls != NIL ? ((Call *)linitial(request->calls))->filter : NULL;
    ListCell *cell;

    foreach (cell, request->calls)
        shared = equal(shared, ((Call *)lfirst(cell))->filter) ? shared : NULL;
    if (shared == NULL)
        return;
    request->clauses = list_concat_copy(request->clauses, make_ands_implicit(shared));
    foreach (cell, request->calls)
        ((Call *)lfirst(cell))->filter = NULL;
}

Request request_of(const Aggregation *aggregation)
{
    Request request = {.relid = aggregation->relid,
                       .leaves = aggregation->pruned ? (const List *const *)&aggregation->leaves : NULL,
                       .clauses = aggregation->clauses,
                       .keys = aggregation->keys,
                       .sort_operators = aggregation->sort_operators,
                       .grouping_sets = aggregation->grouping_sets,
                       .exact_cost = Max(aggregation->exact_cost, 1)};
    ListCell *cell;

    foreach (cell, aggregation->aggregates) {
        Call *call = call_of_aggregate(lfirst(cell));
        request.calls = lappend(request.calls, call);
        request.confidence = call->gives_error ? 0.95 : request.confidence;
    }
    if (aggregation->joins) {
        request.joiner = palloc(sizeof(Joiner));
        *request.joiner = (Joiner){aggregation->join_columns, aggregation->joined_count, NULL, NULL};
    }
    hoist_shared_filter(&request);
    return request;
}
