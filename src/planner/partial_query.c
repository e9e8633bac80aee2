#include "planner/partial_query.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/tlist.h"
#include "utils/fmgroids.h"

#include "executor/partial_scan.h"
#include "intervals/combine.h"
#include "intervals/operations.h"
#include "pg/expression.h"
#include "pg/make_nodes.h"
#include "planner/partial_path.h"
#include "query/request/calls.h"

/* What the table's columns hold at some place in the query, by the joins below that place. */
typedef enum {
    ROWS_PRESENT,
    ROWS_NULLABLE, /* an outer join may have found none */
    ROWS_HIDDEN    /* a semi- or an anti-join passes none on */
} Visibility;

typedef struct Rewriter {
    Matcher *matcher;
    const Grouping *grouping;
    const List *settled;
    StandIn stand_in;
    List *combiners; /* for each of the grouping's aggregates */
    /* Of the place that is being rewritten: */
    Visibility visibility;
    Relids nulling_joins;
    bool in_subquery_test; /* where a parameter may be a value of the subquery's row */
} Rewriter;

static Node *rewrite_row_value(Node *node, void *context);

static Var *column_like(Rewriter *rewriter, int key, Node *value, Relids nulling_joins)
{
    Var *column = stand_in_column(&rewriter->stand_in, key, value);

    set_nulling_joins(column, nulling_joins);
    return column;
}

static Expr *make_handle(Rewriter *rewriter, Relids nulling_joins)
{
    if (rewriter->visibility == ROWS_HIDDEN)
        return (Expr *)makeNullConst(INT8OID, -1, InvalidOid);
    Var *handle = stand_in_handle(&rewriter->stand_in);
    set_nulling_joins(handle, nulling_joins);
    return (Expr *)handle;
}

/* With no `otherwise`, that is NULL. */
static Expr *make_choice(Expr *condition, Expr *result, Expr *otherwise)
{
    CaseExpr *choice = makeNode(CaseExpr);
    CaseWhen *when = makeNode(CaseWhen);

    when->expr = condition;
    when->result = result;
    when->location = -1;
    choice->location = -1;
    choice->casetype = exprType((Node *)result);
    choice->casecollid = exprCollation((Node *)result);
    choice->args = list_make1(when);
    choice->defresult = otherwise != NULL ? otherwise : (Expr *)make_null_like((Node *)result);
    return (Expr *)choice;
}

/* The expression as it is for a row that an outer join has filled with NULLs. */
static Node *on_nulls(Node *node, void *context)
{
    Rewriter *rewriter = context;

    if (node == NULL)
        return NULL;
    if (IsA(node, PlaceHolderVar))
        return rewrite_row_value(node, rewriter);
    if (!is_table_column(rewriter->matcher, node))
        return expression_tree_mutator(node, on_nulls, rewriter);
    if (rewriter->visibility == ROWS_HIDDEN)
        return make_null_like(node);
    /* With constants, the planner would compute the expression, and fail even if there is no such row. */
    return (Node *)column_like(rewriter, NO_KEY, node, nulling_joins_of((Var *)node));
}

/* Whether it reads a value that a node around it supplies, and so cannot be computed apart from that. */
static bool needs_surroundings(Node *node, void *context)
{
    const Rewriter *rewriter = context;

    if (node == NULL)
        return false;
    if (IsA(node, CaseTestExpr))
        return true;
    if (IsA(node, Param))
        return rewriter->in_subquery_test && ((Param *)node)->paramkind == PARAM_EXEC;
    if (IsA(node, CaseExpr) && ((CaseExpr *)node)->arg != NULL && !rewriter->in_subquery_test)
        return needs_surroundings((Node *)((CaseExpr *)node)->arg, context);
    if (IsA(node, ArrayCoerceExpr))
        return needs_surroundings((Node *)((ArrayCoerceExpr *)node)->arg, context);
    return expression_tree_walker(node, needs_surroundings, context);
}

/* Users' functions stay above the joins, since they may fail on rows that those would drop. */
static bool can_be_key(Rewriter *rewriter, Node *node)
{
    if (IsA(node, List) || IsA(node, CaseWhen) || IsA(node, TargetEntry) || IsA(node, NamedArgExpr) ||
        IsA(node, GroupingFunc))
        return false;
    return contain_var_clause(node) && is_table_expression(rewriter->matcher, node) && only_built_in(node) &&
           !needs_surroundings(node, rewriter);
}

/* An outer join makes a column NULL, but an expression of NULLs need not be. */
static Node *key_column(Rewriter *rewriter, Node *node)
{
    if (rewriter->visibility == ROWS_HIDDEN)
        return on_nulls(node, rewriter);
    Relids nulling_joins = nulling_joins_of(linitial_node(Var, pull_var_clause(node, 0)));
    Expr *key = (Expr *)column_like(rewriter, match_key(rewriter->matcher, node), node, nulling_joins);

    if (rewriter->visibility == ROWS_PRESENT || IsA(node, Var))
        return (Node *)key;
    return (Node *)make_choice(make_null_test(make_handle(rewriter, nulling_joins), IS_NULL),
                               (Expr *)on_nulls(node, rewriter), key);
}

/* Every copy of a key must come out the same, in a subquery's test too, whose row a key cannot read. */
static Node *rewrite_anywhere_alike(Node *node, void *context)
{
    Rewriter *rewriter = context;
    bool outside = rewriter->in_subquery_test;

    rewriter->in_subquery_test = false;
    node = rewrite_row_value(node, rewriter);
    rewriter->in_subquery_test = outside;
    return node;
}

/* So must every copy of a placeholder, above and below any join. */
static Node *rewrite_placeholder(Rewriter *rewriter, Node *node)
{
    Visibility outside = rewriter->visibility;

    rewriter->visibility = rewriter->matcher->aggregation.absence_matters ? ROWS_NULLABLE : ROWS_PRESENT;
    node = expression_tree_mutator(node, rewrite_anywhere_alike, rewriter);
    rewriter->visibility = outside;
    return node;
}

static Node *rewrite_subplan(Rewriter *rewriter, Node *node, Node *(*rewrite)(Node *, void *))
{
    bool outside = rewriter->in_subquery_test;

    rewriter->in_subquery_test = true;
    node = expression_tree_mutator(node, rewrite, rewriter);
    rewriter->in_subquery_test = outside;
    return node;
}

/* For an expression of one joined row. Its largest parts that are the table's own become keys. */
static Node *rewrite_row_value(Node *node, void *context)
{
    Rewriter *rewriter = context;

    if (node == NULL)
        return NULL;
    if (can_be_key(rewriter, node))
        return key_column(rewriter, node);
    if (IsA(node, PlaceHolderVar))
        return rewrite_placeholder(rewriter, node);
    if (IsA(node, SubPlan))
        return rewrite_subplan(rewriter, node, rewrite_row_value);
    return expression_tree_mutator(node, rewrite_row_value, rewriter);
}

/* The planner has made each condition a list. It takes them as the parser gives them. */
static Node *rewrite_conditions(Rewriter *rewriter, Node *conditions)
{
    List *kept = NIL;
    ListCell *cell;

    foreach (cell, (List *)conditions) {
        Node *condition = lfirst(cell);
        bool is_settled = rewriter->visibility == ROWS_PRESENT && contain_var_clause(condition) &&
                          list_member(rewriter->settled, condition);
        if (!is_settled)
            kept = lappend(kept, rewrite_row_value(condition, rewriter));
    }
    return kept != NIL ? (Node *)make_ands_explicit(kept) : NULL;
}

static void pass_through_join(Rewriter *rewriter, const JoinExpr *join, bool is_on_right)
{
    bool nullable = join->jointype == JOIN_FULL || join->jointype == (is_on_right ? JOIN_LEFT : JOIN_RIGHT);

    if (is_on_right && (join->jointype == JOIN_SEMI || join->jointype == JOIN_ANTI)) {
        rewriter->visibility = ROWS_HIDDEN;
    } else if (nullable && rewriter->visibility != ROWS_HIDDEN) {
        rewriter->visibility = ROWS_NULLABLE;
        rewriter->nulling_joins = bms_add_member(rewriter->nulling_joins, join->rtindex);
    }
}

/* In place, and from the leaves up. Returns whether the table is under the node. */
static bool rewrite_joins(Rewriter *rewriter, Node *node)
{
    bool has_table = false;
    ListCell *cell;

    check_stack_depth();
    if (IsA(node, RangeTblRef))
        return (Index)((RangeTblRef *)node)->rtindex == rewriter->matcher->table->relid;
    if (IsA(node, FromExpr)) {
        FromExpr *from = (FromExpr *)node;
        foreach (cell, from->fromlist)
            has_table |= rewrite_joins(rewriter, lfirst(cell));
        from->quals = rewrite_conditions(rewriter, from->quals);
        return has_table;
    }
    JoinExpr *join = castNode(JoinExpr, node);
    bool is_on_left = rewrite_joins(rewriter, join->larg);
    bool is_on_right = rewrite_joins(rewriter, join->rarg);
    join->quals = rewrite_conditions(rewriter, join->quals);
    if (is_on_left || is_on_right)
        pass_through_join(rewriter, join, is_on_right);
    return is_on_left || is_on_right;
}

/* The arguments are those of CombineArgument, where `values` begins with COMBINE_EXTENDED. */
static Aggref *make_combiner(Rewriter *rewriter, int call, Oid type, Oid collation, List *values)
{
    Aggref *combiner = make_aggregate(operation_function(OPERATION_COMBINE), type);
    List *arguments = list_make3(make_detail(call), make_detail(rewriter->matcher->aggregation.source_param),
                                 make_handle(rewriter, rewriter->nulling_joins));

    set_aggregate_arguments(combiner, list_concat(arguments, values));
    combiner->aggcollid = collation;
    return combiner;
}

/* What a row with no partial adds. It is one row, so count(*) counts it once. */
static Expr *value_without_partial(Rewriter *rewriter, const Call *call)
{
    if (rewriter->visibility == ROWS_PRESENT)
        return (Expr *)makeBoolConst(false, true);
    Expr *condition = make_null_test(make_handle(rewriter, rewriter->nulling_joins), IS_NULL);
    Node *value =
        call->argument != NULL ? on_nulls((Node *)call->argument, rewriter) : makeBoolConst(true, false);

    if (call->filter != NULL)
        value = (Node *)make_choice((Expr *)on_nulls((Node *)call->filter, rewriter), (Expr *)value, NULL);
    return make_choice(condition, (Expr *)value, NULL);
}

/* NULL for an aggregate that no synopsis has. The matcher then has an obstacle. */
static Aggref *combiner_of(Rewriter *rewriter, const Aggref *aggregate, int place)
{
    List *joined = match_aggregate(rewriter->matcher, aggregate);
    List *values = NIL;
    const Call *call = call_of_aggregate(unmarked_aggregate(aggregate));
    ListCell *cell;

    if (call == NULL)
        return NULL;
    foreach (cell, joined) {
        Expr *value = lfirst(cell);
        /* An argument is computed only for the rows that pass the filter. */
        if (aggregate->aggfilter != NULL && contain_subplans((Node *)value) &&
            !contain_subplans((Node *)aggregate->aggfilter))
            value = make_choice(aggregate->aggfilter, value, NULL);
        values = lappend(values, rewrite_row_value((Node *)value, rewriter));
    }
    return make_combiner(rewriter, place, aggregate->aggtype, aggregate->aggcollid,
                         lcons(value_without_partial(rewriter, call), values));
}

/* For an expression of one group. It must have the keys in it just as GROUP BY has them. */
static Node *rewrite_group_value(Node *node, void *context)
{
    Rewriter *rewriter = context;
    ListCell *cell;

    if (node == NULL)
        return NULL;
    if (list_member(rewriter->grouping->keys, node) || IsA(node, GroupingFunc))
        return rewrite_anywhere_alike(node, rewriter);
    if (IsA(node, SubPlan))
        return rewrite_subplan(rewriter, node, rewrite_group_value);
    if (IsA(node, Aggref)) {
        foreach (cell, rewriter->grouping->aggregates)
            if (equal(lfirst(cell), node))
                return copyObject(list_nth(rewriter->combiners, foreach_current_index(cell)));
        elog(ERROR, "an aggregate is missing from its grouping");
    }
    return expression_tree_mutator(node, rewrite_group_value, rewriter);
}

static void add_target(Query *query, Node *value, Index reference, bool is_junk)
{
    TargetEntry *target =
        makeTargetEntry((Expr *)value, (AttrNumber)(list_length(query->targetList) + 1), "value", is_junk);

    target->ressortgroupref = reference;
    query->targetList = lappend(query->targetList, target);
}

static void rewrite_targets(Rewriter *rewriter, Query *query)
{
    const Grouping *grouping = rewriter->grouping;
    Bitmapset *listed = NULL;
    ListCell *cell;

    foreach (cell, grouping->target->exprs) {
        Index reference = get_pathtarget_sortgroupref(grouping->target, foreach_current_index(cell));
        bool is_key = get_sortgroupref_clause_noerr(reference, grouping->clauses) != NULL;
        Node *value = lfirst(cell);
        if (list_member(grouping->unread_columns, value))
            value = make_null_like(value);
        add_target(query, rewrite_group_value(value, rewriter), is_key ? reference : 0, false);
        listed = bms_add_member(listed, (int)reference);
    }
    foreach (cell, grouping->clauses) {
        Index reference = lfirst_node(SortGroupClause, cell)->tleSortGroupRef;
        if (!bms_is_member((int)reference, listed))
            add_target(query,
                       rewrite_row_value(list_nth(grouping->keys, foreach_current_index(cell)), rewriter),
                       reference, true);
    }
}

/* The planner has expanded the sets into lists of references. */
static List *restored_grouping_sets(const List *expanded)
{
    List *sets = NIL;
    ListCell *cell;

    foreach (cell, expanded) {
        List *references = list_copy(lfirst(cell));
        sets = lappend(sets, makeGroupingSet(references != NIL ? GROUPING_SET_SIMPLE : GROUPING_SET_EMPTY,
                                             references, -1));
    }
    return sets != NIL ? list_make1(makeGroupingSet(GROUPING_SET_SETS, sets, -1)) : NIL;
}

/* GROUPING(key) <> 0, for every key. */
static Expr *is_grand_total(const Query *query)
{
    List *tests = NIL;
    ListCell *cell;

    foreach (cell, query->groupClause) {
        GroupingFunc *bit = makeNode(GroupingFunc);
        bit->args = list_make1(copyObject(get_sortgroupclause_expr(lfirst(cell), query->targetList)));
        bit->refs = list_make1_int((int)lfirst_node(SortGroupClause, cell)->tleSortGroupRef);
        bit->location = -1;
        tests = lappend(tests, makeFuncExpr(F_BOOL_INT4, BOOLOID, list_make1(bit), InvalidOid, InvalidOid,
                                            COERCE_EXPLICIT_CAST));
    }
    return make_ands_explicit(tests);
}

/* A partial may turn out to have no rows, and a group of such partials must not be there. */
static Expr *group_exists(Rewriter *rewriter, const Query *query)
{
    static const Call count_rows = {.kind = CALL_COUNT};
    Expr *exists = (Expr *)make_combiner(rewriter, EXISTENCE_CALL, BOOLOID, InvalidOid,
                                         list_make1(value_without_partial(rewriter, &count_rows)));

    return query->groupingSets != NIL ? make_orclause(list_make2(is_grand_total(query), exists)) : exists;
}

/* Whether the table is on a side of a join whose missing rows change the result. */
static bool absence_matters_to_join(PlannerInfo *root, const RelOptInfo *table)
{
    ListCell *cell;

    foreach (cell, root->join_info_list) {
        const SpecialJoinInfo *join = lfirst(cell);
        if (bms_is_member((int)table->relid, join->syn_righthand) ||
            (join->jointype == JOIN_FULL && bms_is_member((int)table->relid, join->syn_lefthand)))
            return true;
    }
    return false;
}

/* A lateral reference reaches a column from where the joins between do not show. */
static const char *obstacle_of_joins(PlannerInfo *root, const Matcher *matcher)
{
    const RelOptInfo *table = matcher->table;

    if (!bms_is_empty(table->lateral_relids) || !bms_is_empty(table->lateral_referencers) ||
        (root->hasLateralRTEs && (matcher->aggregation.absence_matters || root->placeholder_list != NIL)))
        return "the table is in a LATERAL join";
    return OidIsValid(estimate_type()) ? NULL : "joins and grouping sets need ALTER EXTENSION kdeaqp UPDATE";
}

static void rewrite_grouping(Rewriter *rewriter, const Query *original, Query *query)
{
    rewrite_targets(rewriter, query);
    query->hasAggs = true;
    query->groupClause = copyObject(rewriter->grouping->clauses);
    query->groupingSets = restored_grouping_sets(original->groupingSets);

    List *having = (List *)rewrite_group_value(original->havingQual, rewriter);
    if (query->groupClause != NIL)
        having = lcons(group_exists(rewriter, query), having);
    query->havingQual = having != NIL ? (Node *)make_ands_explicit(having) : NULL;
}

/* This comes last, when the stand-in has all its columns, and the matcher all its parameters. */
static void add_range_table(Rewriter *rewriter, PlannerInfo *root, Query *query)
{
    Matcher *matcher = rewriter->matcher;
    StandIn *stand_in = &rewriter->stand_in;

    stand_in->source_param = matcher->aggregation.source_param;
    stand_in->parameters = matcher->parameters;
    stand_in->rows = estimated_partials(root, matcher->table, stand_in->key_values);

    const char *obstacle = copy_range_table(root, query, stand_in);
    if (obstacle != NULL)
        matcher->obstacle = obstacle;
}

Query *make_partial_query(PlannerInfo *root, Matcher *matcher, const Grouping *grouping, const List *settled)
{
    Rewriter rewriter = {.matcher = matcher,
                         .grouping = grouping,
                         .settled = settled,
                         .stand_in = {.varno = matcher->table->relid},
                         .visibility = ROWS_PRESENT};
    Query *query = makeNode(Query);
    ListCell *cell;

    matcher->aggregation.partial = true;
    /* A grand total has its row even if it has no rows. */
    if (list_member_ptr(root->parse->groupingSets, NIL))
        matcher->aggregation.grouped = false;
    matcher->aggregation.absence_matters = absence_matters_to_join(root, matcher->table);
    if (matcher->obstacle == NULL)
        matcher->obstacle = obstacle_of_joins(root, matcher);
    if (matcher->obstacle != NULL)
        return NULL;

    matcher->aggregation.source_param = assign_special_exec_param(root);
    query->commandType = CMD_SELECT;
    query->jointree = copyObject(root->parse->jointree);
    (void)rewrite_joins(&rewriter, (Node *)query->jointree);
    foreach (cell, grouping->aggregates) {
        Aggref *combiner = combiner_of(&rewriter, lfirst(cell), foreach_current_index(cell));
        rewriter.combiners = lappend(rewriter.combiners, combiner);
    }
    if (matcher->obstacle != NULL)
        return NULL;

    rewrite_grouping(&rewriter, root->parse, query);
    add_range_table(&rewriter, root, query);
    return query;
}
