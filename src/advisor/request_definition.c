#include "advisor/request_definition.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/typcache.h"

#include "advisor/measure_table.h"
#include "pg/expression.h"
#include "pg/keys.h"
#include "pg/sql_values.h"

/* A part of a condition or a key that depends on one axis alone. */
typedef struct AxisUse {
    Node *node;
    const Column *axis;
} AxisUse;

typedef struct Needs {
    Oid relid;
    Definition *definition;
    List *uses;    /* AxisUses */
    List *numbers; /* Vars, by the Params that stand for them in a form */
    bool impossible;
} Needs;

static List *add_name(List *names, const char *name)
{
    return has_string(names, name) ? names : lappend(names, (void *)name);
}

static bool is_ordered(Oid type)
{
    return is_number_type(getBaseType(type)) || is_time_type(getBaseType(type));
}

/* The table's number and time columns in the node, and whether it has any other. */
static List *ordered_vars(Node *node, bool *has_others)
{
    List *vars = pull_var_clause(node, 0), *ordered = NIL;
    ListCell *cell;

    *has_others = false;
    foreach (cell, vars) {
        const Var *var = lfirst(cell);
        if (var->varno == TABLE_VARNO && is_ordered(var->vartype))
            ordered = list_append_unique(ordered, (void *)var);
        else
            *has_others = true;
    }
    return ordered;
}

static bool has_case_value(Node *node, void *unused)
{
    return node != NULL && (IsA(node, CaseTestExpr) || expression_tree_walker(node, has_case_value, NULL));
}

static Column *as_column(const Needs *needs, Node *node)
{
    return IsA(node, List) || IsA(node, CaseWhen) || has_case_value(node, NULL)
               ? NULL
               : column_of_expression(needs->relid, (Expr *)node);
}

static void need_group(Needs *needs, const Column *column)
{
    needs->impossible |=
        column == NULL || !OidIsValid(lookup_type_cache(column->type, TYPECACHE_EQ_OPR)->eq_opr);
    needs->definition->group_by = column != NULL ? add_name(needs->definition->group_by, column->name) : NIL;
}

static void need_axis(Needs *needs, Node *node, const Column *axis)
{
    AxisUse *use = palloc(sizeof(AxisUse));

    *use = (AxisUse){node, axis};
    needs->uses = lappend(needs->uses, use);
    needs->definition->columns = add_name(needs->definition->columns, axis->name);
}

/*
 * Two columns that meet in one value make an expression: an axis if it is a number, and a group if it is a
 * truth.
 */
static bool place_condition(Node *node, void *context)
{
    Needs *needs = context;
    bool has_others;
    List *ordered = node != NULL ? ordered_vars(node, &has_others) : NIL;

    if (node == NULL || (IsA(node, Var) && ((Var *)node)->varno != TABLE_VARNO))
        return false;
    if (IsA(node, Var) && ordered == NIL) {
        need_group(needs, as_column(needs, node));
        return false;
    }
    if (list_length(ordered) == 1 && !has_others && !IsA(node, List) && !IsA(node, CaseWhen)) {
        need_axis(needs, node, as_column(needs, linitial(ordered)));
        return false;
    }
    int parts_with_columns = 0;
    ListCell *cell;
    foreach (cell, IsA(node, OpExpr)     ? ((OpExpr *)node)->args
                   : IsA(node, FuncExpr) ? ((FuncExpr *)node)->args
                                         : NIL)
        parts_with_columns += ordered_vars(lfirst(cell), &has_others) != NIL;
    Column *column = list_length(ordered) > 1 && parts_with_columns > 1 ? as_column(needs, node) : NULL;
    if (column != NULL && is_ordered(column->type))
        need_axis(needs, node, column);
    else if (column != NULL && column->type == BOOLOID)
        need_group(needs, column);
    else if (column != NULL)
        needs->impossible = true;
    return column == NULL && expression_tree_walker(node, place_condition, context);
}

static Node *numbers_to_params(Node *node, void *context)
{
    Needs *needs = context;

    if (node == NULL || !IsA(node, Var) || ((Var *)node)->varno != TABLE_VARNO ||
        !is_ordered(exprType(node)) || list_length(needs->numbers) == MAX_GRID_COLUMNS)
        return expression_tree_mutator(node, numbers_to_params, context);
    Param *param = makeNode(Param);
    *param = (Param){.xpr = param->xpr,
                     .paramkind = PARAM_EXEC,
                     .paramid = list_length(needs->numbers),
                     .paramtype = exprType(node),
                     .paramtypmod = -1};
    needs->numbers = lappend(needs->numbers, node);
    return (Node *)param;
}

static Node *params_to_numbers(Node *node, void *needs)
{
    if (node != NULL && IsA(node, Param) && ((Param *)node)->paramkind == PARAM_EXEC)
        return list_nth(((Needs *)needs)->numbers, ((Param *)node)->paramid);
    return expression_tree_mutator(node, params_to_numbers, needs);
}

static void need_measure(Needs *needs, const Column *column)
{
    List **list = is_number_type(column->type) ? &needs->definition->measures : &needs->definition->columns;
    *list = add_name(*list, column->name);
}

static bool has_choice(Node *node, void *unused)
{
    return node != NULL && (IsA(node, CaseExpr) || expression_tree_walker(node, has_choice, NULL));
}

/*
 * What is linear in one column is added up from that column; any other arithmetic is stored as an expression.
 */
static void place_value(Needs *needs, Node *node)
{
    List *formulas = NIL;
    uint32 measures = 0;
    bool has_others;
    ListCell *cell;

    if (node == NULL || ordered_vars(node, &has_others) == NIL) {
        (void)place_condition(node, needs);
        return;
    }
    if (IsA(node, CaseExpr) && ((CaseExpr *)node)->arg == NULL) {
        foreach (cell, ((CaseExpr *)node)->args) {
            (void)place_condition((Node *)((CaseWhen *)lfirst(cell))->expr, needs);
            place_value(needs, (Node *)((CaseWhen *)lfirst(cell))->result);
        }
        place_value(needs, (Node *)((CaseExpr *)node)->defresult);
        return;
    }
    needs->numbers = NIL;
    const Form *form = single_measure_form((Expr *)numbers_to_params(node, needs));
    formulas = formulas_of_form(form);
    bool linear = form->kind != FORM_CONSTANT;
    foreach (cell, formulas)
        linear &= ordered_vars(params_to_numbers((Node *)((Formula *)lfirst(cell))->expression, needs),
                               &has_others) == NIL;
    Column *whole = !linear && is_number_type(getBaseType(exprType(node))) && !has_choice(node, NULL)
                        ? as_column(needs, node)
                        : NULL;
    if (whole != NULL) {
        need_measure(needs, whole);
        return;
    }
    /* With a parameter in it, the expression cannot be stored, but its parts may still add up. */
    if (form->kind == FORM_CONSTANT) {
        form = linear_form(form->formula->expression);
        formulas = formulas_of_form(form);
    }
    measures = measures_of_form(form);
    for (; measures != 0; measures &= measures - 1)
        need_measure(needs, as_column(needs, list_nth(needs->numbers, __builtin_ctz(measures))));
    foreach (cell, formulas)
        (void)place_condition(params_to_numbers((Node *)((Formula *)lfirst(cell))->expression, needs), needs);
}

static void place_key(Needs *needs, Node *node)
{
    Column *column = IsA(node, Var) && ((Var *)node)->varno == TABLE_VARNO ? as_column(needs, node) : NULL;

    if (column != NULL && !is_time_type(column->type))
        need_group(needs, column);
    else
        (void)place_condition(node, needs);
}

/*
 * A grid has one axis, time if there is one. Tests of the others are made groups, which keeps the answer
 * exact.
 */
static void settle_axes(Needs *needs, const List *uses)
{
    const Column *main = NULL;
    ListCell *cell;

    foreach (cell, uses) {
        const Column *axis = ((AxisUse *)lfirst(cell))->axis;
        main = main == NULL || (is_time_type(axis->type) && !is_time_type(main->type)) ? axis : main;
    }
    foreach (cell, uses) {
        const AxisUse *use = lfirst(cell);
        Column *test = strcmp(use->axis->name, main->name) != 0 &&
                               (exprType(use->node) == BOOLOID || IsA(use->node, CaseExpr))
                           ? as_column(needs, use->node)
                           : NULL;
        if (test != NULL)
            need_group(needs, test);
    }
}

static List *without(const List *names, const List *others)
{
    List *kept = NIL;

    for (int i = 0; i < list_length(names); i++)
        kept = has_string(others, list_nth(names, i)) ? kept : lappend(kept, list_nth(names, i));
    return kept;
}

Definition *merge_definitions(const Definition *one, const Definition *other)
{
    Definition *merged = default_definition();

    merged->group_by = list_concat_copy(one->group_by, without(other->group_by, one->group_by));
    merged->columns =
        without(list_concat_copy(one->columns, without(other->columns, one->columns)), merged->group_by);
    merged->measures = without(list_concat_copy(one->measures, without(other->measures, one->measures)),
                               list_concat_copy(merged->columns, merged->group_by));
    return list_length(merged->columns) <= KDE_MAX_DIMS &&
                   list_length(merged->group_by) <= MAX_GROUP_COLUMNS &&
                   list_length(merged->measures) <= MAX_MEASURES
               ? merged
               : NULL;
}

bool definition_serves(const Definition *definition, const Request *request)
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
    ListCell *cell;

    foreach (cell, request->keys)
        place_key(&needs, lfirst(cell));
    (void)place_condition((Node *)request->clauses, &needs);
    List *shared = needs.uses;
    settle_axes(&needs, shared);
    foreach (cell, request->calls) {
        const Call *call = lfirst(cell);
        needs.uses = list_copy(shared);
        (void)place_condition((Node *)call->filter, &needs);
        if ((call->distinct && call->kind != CALL_EXTREME) || call->kind == CALL_MODE)
            place_key(&needs, (Node *)call->argument);
        else if (call->kind == CALL_QUANTILE)
            (void)place_condition((Node *)call->argument, &needs);
        else
            place_value(&needs, (Node *)call->argument);
        settle_axes(&needs, needs.uses);
    }
    Definition *definition =
        needs.impossible ? NULL : merge_definitions(needs.definition, default_definition());
    return definition != NULL && definition_serves(definition, request) ? definition : NULL;
}
