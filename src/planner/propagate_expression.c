#include "planner/propagate_expression.h"

#include "access/transam.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"

#include "intervals/arithmetic.h"
#include "pg/keys.h"
#include "pg/name_lists.h"
#include "planner/guess_blocks.h"
#include "planner/propagate_aggregate.h"

/* An operation takes its detail too. */
#define MOST_OPERANDS (FUNC_MAX_ARGS - 1)

Operands propagate_operands(const List *arguments, QueryLevel *level)
{
    Operands operands = {.level = level};
    ListCell *cell;

    foreach (cell, arguments) {
        operands.types = lappend_oid(operands.types, exprType(lfirst(cell)));
        operands.values = lappend(operands.values, propagate_value(lfirst(cell), level));
        operands.has_estimate |= is_estimate(level, llast(operands.values));
    }
    return operands;
}

static Node *operate(const Operands *operands, Operation operation, int detail, Oid result_type)
{
    List *estimates = NIL;
    ListCell *cell;

    foreach (cell, operands->values)
        estimates = lappend(estimates, as_estimate(operands->level, lfirst(cell)));
    return (Node *)make_operation(operation, detail, result_type, estimates);
}

static Node *operate_to_estimate(const Operands *operands, Operation operation, int detail)
{
    return operate(operands, operation, detail, operands->level->estimate_type);
}

static bool column_is_estimate(const QueryLevel *level, const RangeTblEntry *entry, AttrNumber number)
{
    if (number <= 0)
        return false;
    if (entry->rtekind == RTE_SUBQUERY)
        return is_estimate(level, (Node *)get_tle_by_resno(entry->subquery->targetList, number)->expr);
    if (entry->rtekind == RTE_JOIN)
        return is_estimate(level, list_nth(entry->joinaliasvars, number - 1));
    return entry->rtekind == RTE_CTE && list_nth_oid(entry->coltypes, number - 1) == level->estimate_type;
}

static bool reads_table_with_synopsis(const QueryLevel *level)
{
    ListCell *cell;

    foreach (cell, level->query->rtable) {
        const RangeTblEntry *entry = lfirst(cell);
        if (entry->rtekind == RTE_RELATION && has_any_synopsis(entry->relid))
            return true;
    }
    return level->gives_estimates;
}

/* A value from another query that meets the rows of a served table is a parameter, and must be plain. */
static Node *as_outside_value(const QueryLevel *level, Node *value, Oid type)
{
    if (is_estimate(level, value) && !level->is_of_group && reads_table_with_synopsis(level))
        return as_exact(level, value, type);
    return value;
}

static Node *propagate_var(Var *var, QueryLevel *level)
{
    const Query *owner = level_above(level, var->varlevelsup)->query;
    Oid type = var->vartype;

    if (!column_is_estimate(level, rt_fetch(var->varno, owner->rtable), var->varattno))
        return (Node *)var;
    var->vartype = level->estimate_type;
    var->vartypmod = -1;
    if (var->varlevelsup == 0)
        return (Node *)var;
    /* Grouping sets make a key NULL wherever they find it, so all its copies must stay alike. */
    if (level->query->groupingSets != NIL)
        return as_exact(level, (Node *)var, type);
    return as_outside_value(level, (Node *)var, type);
}

/* The WHEN_ bits of one of the server's comparisons of numbers, or else 0. */
static int orders_of_operator(Oid opno)
{
    Oid left, right;

    if (opno >= FirstGenbkiObjectId || get_op_rettype(opno) != BOOLOID)
        return 0;
    op_input_types(opno, &left, &right);
    const char *name = get_opname(opno);
    if (!is_number_type(left) || !is_number_type(right) || !is_among(name, "< <= = <> >= >"))
        return 0;

    int orders = 0;
    if (strchr(name, '<') != NULL)
        orders |= WHEN_LESS;
    if (strchr(name, '=') != NULL)
        orders |= WHEN_EQUAL;
    if (strchr(name, '>') != NULL)
        orders |= WHEN_GREATER;
    return orders;
}

/* It keeps its operator, so that the planner can still hash and merge on it. */
static bool is_join_equality(const Operands *operands, int orders)
{
    return operands->level->in_join_condition && orders == WHEN_EQUAL &&
           contain_vars_of_level(linitial(operands->values), 0) &&
           contain_vars_of_level(lsecond(operands->values), 0);
}

/* `null_is_false` is NULL_IS_FALSE or 0. */
static Node *propagate_operator(OpExpr *call, QueryLevel *level, int null_is_false)
{
    Operands operands = propagate_operands(call->args, level);

    if (operands.has_estimate) {
        int orders = orders_of_operator(call->opno);
        if (orders != 0 && !is_join_equality(&operands, orders))
            return operate(&operands, OPERATION_COMPARE, orders | null_is_false, BOOLOID);
        if (can_propagate_interval(get_opcode(call->opno)))
            return operate_to_estimate(&operands, OPERATION_APPLY, (int)get_opcode(call->opno));
    }
    call->args = exact_operands(&operands);
    return (Node *)call;
}

static Node *propagate_function(FuncExpr *call, QueryLevel *level)
{
    Operands operands = propagate_operands(call->args, level);

    /* These two are written in SQL, and the planner cannot inline what it does not see called. */
    if (operands.has_estimate && (call->funcid == F_ROUND_NUMERIC || call->funcid == F_TRUNC_NUMERIC)) {
        int with_places = call->funcid == F_ROUND_NUMERIC ? F_ROUND_NUMERIC_INT4 : F_TRUNC_NUMERIC_INT4;
        Const *no_places = make_detail(0);
        operands.values = lappend(operands.values, no_places);
        return operate_to_estimate(&operands, OPERATION_APPLY, with_places);
    }
    if (operands.has_estimate && can_propagate_interval(call->funcid))
        return operate_to_estimate(&operands, OPERATION_APPLY, (int)call->funcid);
    call->args = exact_operands(&operands);
    return (Node *)call;
}

/* Whether its members can be the arguments of one call, beside the value that is tested. */
static bool is_short_list(const Node *array)
{
    const ArrayExpr *list = (const ArrayExpr *)array;

    return IsA(array, ArrayExpr) && !list->multidims && list->elements != NIL &&
           list_length(list->elements) < MOST_OPERANDS;
}

/* IN, ANY and ALL over a list that is written out. */
static Node *propagate_list_test(ScalarArrayOpExpr *test, QueryLevel *level)
{
    Node *array = lsecond(test->args);
    Operands operands = propagate_operands(list_make1(linitial(test->args)), level);
    int orders = operands.has_estimate ? orders_of_operator(test->opno) : 0;

    if (orders == 0 || !is_short_list(array)) {
        test->args = lappend(exact_operands(&operands), propagate_to_exact(array, level));
        return (Node *)test;
    }
    Operands members = propagate_operands(((ArrayExpr *)array)->elements, level);
    operands.values = list_concat(operands.values, members.values);
    return operate(&operands, OPERATION_IN_LIST, orders | (test->useOr ? 0 : FOR_ALL), BOOLOID);
}

/* The placeholder for x in a WHEN of CASE x, if that compares it as a number with no cast, or else NULL. */
static CaseTestExpr *compared_placeholder(const CaseWhen *when)
{
    const OpExpr *test = (const OpExpr *)when->expr;

    if (!IsA(test, OpExpr) || orders_of_operator(test->opno) == 0 || !IsA(linitial(test->args), CaseTestExpr))
        return NULL;
    return linitial(test->args);
}

static bool compares_numbers_only(const CaseExpr *choice)
{
    ListCell *cell;

    foreach (cell, choice->args)
        if (compared_placeholder(lfirst(cell)) == NULL)
            return false;
    return true;
}

static void propagate_case_argument(CaseExpr *choice, QueryLevel *level)
{
    Oid type = exprType((Node *)choice->arg);
    Node *value = propagate_value((Node *)choice->arg, level);
    ListCell *cell;

    if (!is_estimate(level, value) || !compares_numbers_only(choice)) {
        choice->arg = (Expr *)as_exact(level, value, type);
        return;
    }
    choice->arg = (Expr *)value;
    foreach (cell, choice->args) {
        CaseTestExpr *placeholder = compared_placeholder(lfirst(cell));
        placeholder->typeId = level->estimate_type;
        placeholder->typeMod = -1;
    }
}

/* The conditions must be certain, so the branch is too. */
static Node *propagate_case(CaseExpr *choice, QueryLevel *level)
{
    ListCell *cell;

    if (choice->arg != NULL)
        propagate_case_argument(choice, level);
    choice->defresult = (Expr *)propagate_value((Node *)choice->defresult, level);
    bool has_estimate = is_estimate(level, (Node *)choice->defresult);
    foreach (cell, choice->args) {
        CaseWhen *when = lfirst(cell);
        when->expr = (Expr *)propagate_condition((Node *)when->expr, level);
        when->result = (Expr *)propagate_value((Node *)when->result, level);
        has_estimate |= is_estimate(level, (Node *)when->result);
    }
    if (!has_estimate)
        return (Node *)choice;
    choice->casetype = level->estimate_type;
    choice->defresult = (Expr *)as_estimate(level, (Node *)choice->defresult);
    foreach (cell, choice->args) {
        CaseWhen *when = lfirst(cell);
        when->result = (Expr *)as_estimate(level, (Node *)when->result);
    }
    return (Node *)choice;
}

/* For COALESCE, GREATEST, LEAST and NULLIF, which give one of their arguments. */
static Node *propagate_pick(Node *node, List **arguments, Operation operation, int detail, QueryLevel *level)
{
    Operands operands = propagate_operands(*arguments, level);
    bool has_own_equality = operation == OPERATION_NULLIF && operands.has_estimate &&
                            orders_of_operator(((NullIfExpr *)node)->opno) != WHEN_EQUAL;

    if (operands.has_estimate && !has_own_equality && list_length(*arguments) <= MOST_OPERANDS)
        return operate_to_estimate(&operands, operation, detail);
    *arguments = exact_operands(&operands);
    return node;
}

static Node *propagate_null_test(NullTest *test, QueryLevel *level)
{
    Oid type = exprType((Node *)test->arg);
    Node *value = propagate_value((Node *)test->arg, level);

    test->arg = (Expr *)(is_estimate(level, value) ? as_null_test_operand(value, type) : value);
    return (Node *)test;
}

static Node *propagate_distinct_test(DistinctExpr *test, QueryLevel *level)
{
    Operands operands = propagate_operands(test->args, level);

    if (operands.has_estimate && orders_of_operator(test->opno) == WHEN_EQUAL)
        return operate(&operands, OPERATION_DISTINCT, 0, BOOLOID);
    test->args = exact_operands(&operands);
    return (Node *)test;
}

static bool has_one_plain_argument(const Aggref *aggregate)
{
    return list_length(aggregate->args) == 1 && aggregate->aggorder == NIL && aggregate->aggdistinct == NIL;
}

/* All that is inside an aggregate is computed for single rows. */
static Node *propagate_aggregate(Aggref *aggregate, QueryLevel *level)
{
    bool was_of_group = level->is_of_group;

    level->is_of_group = false;
    aggregate->aggfilter = (Expr *)propagate_condition((Node *)aggregate->aggfilter, level);
    aggregate->aggdirectargs = (List *)propagate_to_exact((Node *)aggregate->aggdirectargs, level);

    if (level_above(level, aggregate->agglevelsup)->gives_estimates) {
        aggregate->args = (List *)propagate_to_exact((Node *)aggregate->args, level);
        mark_to_give_estimate(level, aggregate);
    } else if (has_one_plain_argument(aggregate)) {
        Node *argument = (Node *)linitial_node(TargetEntry, aggregate->args)->expr;
        Oid type = exprType(argument);
        propagate_into_aggregate(level, aggregate, propagate_value(argument, level), type);
    } else {
        aggregate->args = (List *)propagate_to_exact((Node *)aggregate->args, level);
    }
    level->is_of_group = was_of_group;
    return (Node *)aggregate;
}

static Node *propagate_window(WindowFunc *window, QueryLevel *level)
{
    Operands operands = propagate_operands(window->args, level);

    window->aggfilter = (Expr *)propagate_condition((Node *)window->aggfilter, level);
    propagate_into_window(window, &operands);
    return (Node *)window;
}

/* A scalar subquery has the type of its column, so it is an estimate if that is. */
static Node *propagate_sublink(SubLink *sublink, QueryLevel *level)
{
    Oid type = exprType((Node *)sublink);

    sublink->testexpr = propagate_to_exact(sublink->testexpr, level);
    level->propagate_sublink(sublink, level);
    return as_outside_value(level, (Node *)sublink, type);
}

Node *propagate_value(Node *node, QueryLevel *level)
{
    check_stack_depth();
    if (node == NULL)
        return NULL;
    switch (nodeTag(node)) {
    case T_Const:
        return node;
    case T_Var:
        return propagate_var((Var *)node, level);
    case T_OpExpr:
        return propagate_operator((OpExpr *)node, level, 0);
    case T_FuncExpr:
        return propagate_function((FuncExpr *)node, level);
    case T_ScalarArrayOpExpr:
        return propagate_list_test((ScalarArrayOpExpr *)node, level);
    case T_CaseExpr:
        return propagate_case((CaseExpr *)node, level);
    case T_CoalesceExpr:
        return propagate_pick(node, &((CoalesceExpr *)node)->args, OPERATION_COALESCE, 0, level);
    case T_MinMaxExpr:
        return propagate_pick(node, &((MinMaxExpr *)node)->args, OPERATION_EXTREME, ((MinMaxExpr *)node)->op,
                              level);
    case T_NullIfExpr:
        return propagate_pick(node, &((NullIfExpr *)node)->args, OPERATION_NULLIF, 0, level);
    case T_NullTest:
        return propagate_null_test((NullTest *)node, level);
    case T_DistinctExpr:
        return propagate_distinct_test((DistinctExpr *)node, level);
    case T_Aggref:
        return propagate_aggregate((Aggref *)node, level);
    case T_WindowFunc:
        return propagate_window((WindowFunc *)node, level);
    case T_SubLink:
        return propagate_sublink((SubLink *)node, level);
    default:
        return expression_tree_mutator(node, propagate_to_exact, level);
    }
}

/* Other nodes keep their types, and some, such as lists, have none to ask for. */
static bool may_become_estimate(const Node *node)
{
    switch (nodeTag(node)) {
    case T_Var:
    case T_OpExpr:
    case T_FuncExpr:
    case T_CaseExpr:
    case T_CoalesceExpr:
    case T_MinMaxExpr:
    case T_NullIfExpr:
    case T_Aggref:
    case T_WindowFunc:
    case T_SubLink:
        return true;
    default:
        return false;
    }
}

Node *propagate_to_exact(Node *node, void *level)
{
    if (node == NULL || !may_become_estimate(node))
        return propagate_value(node, level);
    Oid type = exprType(node);
    return as_exact(level, propagate_value(node, level), type);
}

/* Under AND and OR a NULL is still as good as false, but not under NOT. */
Node *propagate_condition(Node *node, QueryLevel *level)
{
    ListCell *cell;

    check_stack_depth();
    if (node != NULL && IsA(node, OpExpr))
        return propagate_operator((OpExpr *)node, level, NULL_IS_FALSE);
    if (node == NULL || !IsA(node, BoolExpr) || ((BoolExpr *)node)->boolop == NOT_EXPR)
        return propagate_to_exact(node, level);
    foreach (cell, ((BoolExpr *)node)->args)
        lfirst(cell) = propagate_condition(lfirst(cell), level);
    return node;
}
