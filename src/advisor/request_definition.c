#include "advisor/request_definition.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/typcache.h"

#include "advisor/make_definition.h"
#include "pg/expression.h"
#include "pg/keys.h"
#include "pg/name_lists.h"
#include "query/conditions/analysis.h"

/* A part of a condition or a key that depends on one axis alone. */
typedef struct AxisUse {
    Node *node;
    const Column *axis;
} AxisUse;

/* What the parts of the request that have been placed need. */
typedef struct Needs {
    Oid relid;
    Definition *definition;
    List *axis_uses;
    bool impossible;
} Needs;

static void place_condition(Needs *needs, Node *node);
static void place_value(Needs *needs, Node *node);

static bool is_table_var(const Node *node)
{
    return IsA(node, Var) && ((const Var *)node)->varno == TABLE_VARNO;
}

/* Whether it is a column of the table that could be an axis. */
static bool is_axis_var(const Node *node)
{
    return is_table_var(node) && is_key_type(getBaseType(exprType(node)));
}

/* Each once. */
static List *axis_vars_in(Node *node)
{
    List *vars = pull_var_clause(node, 0);
    List *axis_vars = NIL;
    ListCell *cell;

    foreach (cell, vars)
        if (is_axis_var(lfirst(cell)))
            axis_vars = list_append_unique(axis_vars, lfirst(cell));
    return axis_vars;
}

static bool has_only_axis_vars(Node *node)
{
    List *vars = pull_var_clause(node, 0);
    ListCell *cell;

    foreach (cell, vars)
        if (!is_axis_var(lfirst(cell)))
            return false;
    return true;
}

/* The stand-in for the x of CASE x WHEN, which means nothing outside that CASE. */
static bool has_case_value(Node *node, void *unused)
{
    return node != NULL && (IsA(node, CaseTestExpr) || expression_tree_walker(node, has_case_value, NULL));
}

static bool has_case(Node *node, void *unused)
{
    return node != NULL && (IsA(node, CaseExpr) || expression_tree_walker(node, has_case, NULL));
}

/* NULL unless a synopsis can hold the node. */
static Column *as_column(const Needs *needs, Node *node)
{
    if (!node_has_value(node) || has_case_value(node, NULL))
        return NULL;
    return column_of_expression(needs->relid, (Expr *)node);
}

static List *add_name(List *names, const Column *column)
{
    return has_string(names, column->name) ? names : lappend(names, column->name);
}

static void need_group(Needs *needs, const Column *column)
{
    if (column != NULL && OidIsValid(lookup_type_cache(column->type, TYPECACHE_EQ_OPR)->eq_opr))
        needs->definition->group_by = add_name(needs->definition->group_by, column);
    else
        needs->impossible = true;
}

static void need_axis(Needs *needs, Node *node, const Column *axis)
{
    AxisUse *use = palloc(sizeof(AxisUse));

    *use = (AxisUse){.node = node, .axis = axis};
    needs->axis_uses = lappend(needs->axis_uses, use);
    needs->definition->columns = add_name(needs->definition->columns, axis);
}

/* Only a number can be a measure. A time that is aggregated becomes an axis. */
static void need_measure(Needs *needs, const Column *column)
{
    Definition *definition = needs->definition;

    if (is_number_type(column->type))
        definition->measures = add_name(definition->measures, column);
    else
        definition->columns = add_name(definition->columns, column);
}

static List *arguments_of(Node *node)
{
    if (IsA(node, OpExpr))
        return ((OpExpr *)node)->args;
    if (IsA(node, FuncExpr))
        return ((FuncExpr *)node)->args;
    return NIL;
}

/* Whether this is the operator or function at which different axes meet, as in a + b or a < b. */
static bool combines_axes(Node *node)
{
    List *arguments = arguments_of(node);
    int arguments_with_axes = 0;
    ListCell *cell;

    foreach (cell, arguments)
        if (axis_vars_in(lfirst(cell)) != NIL)
            arguments_with_axes++;
    return arguments_with_axes > 1 && list_length(axis_vars_in(node)) > 1;
}

/* An expression of several columns is stored: a number or a time as an axis, and a boolean as a group. */
static void need_expression(Needs *needs, Node *node, const Column *expression)
{
    if (is_key_type(getBaseType(expression->type)))
        need_axis(needs, node, expression);
    else if (expression->type == BOOLOID)
        need_group(needs, expression);
    else
        needs->impossible = true;
}

static bool place_condition_walker(Node *node, void *needs)
{
    place_condition(needs, node);
    return false;
}

/* Goes down to the largest parts that depend on one axis, one group column or one stored expression. */
static void place_condition(Needs *needs, Node *node)
{
    if (node == NULL)
        return;
    if (IsA(node, Var) && !is_axis_var(node)) {
        if (is_table_var(node))
            need_group(needs, as_column(needs, node));
        return;
    }

    List *axis_vars = axis_vars_in(node);
    if (list_length(axis_vars) == 1 && has_only_axis_vars(node) && node_has_value(node)) {
        need_axis(needs, node, as_column(needs, linitial(axis_vars)));
        return;
    }

    Column *expression = combines_axes(node) ? as_column(needs, node) : NULL;
    if (expression != NULL)
        need_expression(needs, node, expression);
    else
        (void)expression_tree_walker(node, place_condition_walker, needs);
}

/* A linear form has Params for its measures. `context` is a List **, of the Var that each one stands for. */
static Node *vars_to_params(Node *node, void *context)
{
    List **vars = context;

    if (node == NULL || !is_axis_var(node) || list_length(*vars) == MAX_GRID_COLUMNS)
        return expression_tree_mutator(node, vars_to_params, context);

    Param *param = makeNode(Param);
    param->paramkind = PARAM_EXEC;
    param->paramid = list_length(*vars);
    param->paramtype = exprType(node);
    param->paramtypmod = -1;
    *vars = lappend(*vars, node);
    return (Node *)param;
}

static Node *params_to_vars(Node *node, void *vars)
{
    if (node != NULL && IsA(node, Param) && ((Param *)node)->paramkind == PARAM_EXEC)
        return list_nth(vars, ((Param *)node)->paramid);
    return expression_tree_mutator(node, params_to_vars, vars);
}

/* An aggregate's argument, divided into its measures and the rest. */
typedef struct ValueParts {
    List *vars; /* by the Params that stand for them */
    const Form *form;
} ValueParts;

static Node *expression_of_formula(const ValueParts *parts, const Formula *formula)
{
    return params_to_vars((Node *)formula->expression, parts->vars);
}

static bool is_linear(const ValueParts *parts)
{
    ListCell *cell;

    if (parts->form->kind == FORM_CONSTANT)
        return false;
    foreach (cell, formulas_of_form(parts->form))
        if (axis_vars_in(expression_of_formula(parts, lfirst(cell))) != NIL)
            return false;
    return true;
}

static void place_parts(Needs *needs, const ValueParts *parts)
{
    uint32 measures = measures_of_form(parts->form);
    ListCell *cell;

    for (int i = 0; i < list_length(parts->vars); i++)
        if ((measures & (1U << i)) != 0)
            need_measure(needs, as_column(needs, list_nth(parts->vars, i)));
    foreach (cell, formulas_of_form(parts->form))
        place_condition(needs, expression_of_formula(parts, lfirst(cell)));
}

/* What is linear in one column is added up from that column. Other arithmetic is stored as an expression. */
static void place_arithmetic(Needs *needs, Node *node)
{
    ValueParts parts = {0};
    Expr *with_params = (Expr *)vars_to_params(node, &parts.vars);

    parts.form = single_measure_form(with_params);
    if (!is_linear(&parts) && is_number_type(getBaseType(exprType(node))) && !has_case(node, NULL)) {
        Column *whole = as_column(needs, node);
        if (whole != NULL) {
            need_measure(needs, whole);
            return;
        }
    }

    /* With a parameter in it, the expression cannot be stored, but it may be linear in several columns. */
    if (parts.form->kind == FORM_CONSTANT)
        parts.form = linear_form(parts.form->formula->expression);
    place_parts(needs, &parts);
}

static void place_case(Needs *needs, const CaseExpr *choice)
{
    ListCell *cell;

    foreach (cell, choice->args) {
        const CaseWhen *branch = lfirst(cell);
        place_condition(needs, (Node *)branch->expr);
        place_value(needs, (Node *)branch->result);
    }
    place_value(needs, (Node *)choice->defresult);
}

/* For what an aggregate adds up, or takes the extremes of. */
static void place_value(Needs *needs, Node *node)
{
    if (node == NULL)
        return;
    if (axis_vars_in(node) == NIL)
        place_condition(needs, node);
    else if (IsA(node, CaseExpr) && ((CaseExpr *)node)->arg == NULL)
        place_case(needs, (CaseExpr *)node);
    else
        place_arithmetic(needs, node);
}

/* A bare column that is grouped by becomes a group, even if it is a number. A time stays an axis. */
static void place_key(Needs *needs, Node *node)
{
    Column *column = is_table_var(node) ? as_column(needs, node) : NULL;

    if (column != NULL && !is_time_type(column->type))
        need_group(needs, column);
    else
        place_condition(needs, node);
}

static void place_call(Needs *needs, const Call *call)
{
    Node *argument = (Node *)call->argument;

    place_condition(needs, (Node *)call->filter);
    if (needs_each_value(call))
        place_key(needs, argument);
    else if (call->kind == CALL_QUANTILE)
        place_condition(needs, argument);
    else
        place_value(needs, argument);
}

/* The first time that is used, or else the first number. There must be some use. */
static const Column *main_axis(const List *axis_uses)
{
    ListCell *cell;

    foreach (cell, axis_uses) {
        const AxisUse *use = lfirst(cell);
        if (is_time_type(use->axis->type))
            return use->axis;
    }
    return ((const AxisUse *)linitial(axis_uses))->axis;
}

/* A grid has one axis. Tests of the others are made groups, which keeps the answer exact. */
static void group_by_tests_of_other_axes(Needs *needs)
{
    ListCell *cell;

    if (needs->axis_uses == NIL)
        return;

    const Column *grid_axis = main_axis(needs->axis_uses);
    foreach (cell, needs->axis_uses) {
        const AxisUse *use = lfirst(cell);
        bool is_test = exprType(use->node) == BOOLOID || IsA(use->node, CaseExpr);
        if (!is_test || strcmp(use->axis->name, grid_axis->name) == 0)
            continue;
        Column *test = as_column(needs, use->node);
        if (test != NULL)
            need_group(needs, test);
    }
}

static void place_request(Needs *needs, const Request *request)
{
    ListCell *cell;

    foreach (cell, request->keys)
        place_key(needs, lfirst(cell));
    place_condition(needs, (Node *)request->clauses);
    group_by_tests_of_other_axes(needs);

    /* Each call may be read from a grid of its own, so its axes do not compete with other calls'. */
    const List *common_uses = needs->axis_uses;
    foreach (cell, request->calls) {
        needs->axis_uses = list_copy(common_uses);
        place_call(needs, lfirst(cell));
        group_by_tests_of_other_axes(needs);
    }
}

static bool definition_serves(const Definition *definition, const Request *request)
{
    Oid relid = request->relid;
    StoredSynopsis stored = {.relid = relid,
                             .columns = definition_columns(relid, definition->columns),
                             .group_by = definition_columns(relid, definition->group_by),
                             .measures = definition_columns(relid, definition->measures)};
    const Analysis *analysis = analyse(request, &stored);

    return !analysis->uncovered && analysis->obstacle == NULL;
}

Definition *definition_for_request(const Request *request)
{
    Needs needs = {.relid = request->relid, .definition = default_definition()};

    place_request(&needs, request);
    if (needs.impossible)
        return NULL;

    /* A merge with nothing leaves each column in one role, and checks the limits. */
    Definition *definition = merge_definitions(needs.definition, default_definition());
    if (definition == NULL || !definition_serves(definition, request))
        return NULL;
    return definition;
}
