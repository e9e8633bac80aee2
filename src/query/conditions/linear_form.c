#include "query/conditions/linear_form.h"

#include <float.h>

#include "access/transam.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"

/* A cast from a double to numeric keeps 15 digits, and a quotient of numerics 16 at least. */
#define DECIMAL_ROUNDING 1e-14

static bool has_number_input(Node *node, void *unused)
{
    return node != NULL && ((IsA(node, Param) && ((Param *)node)->paramkind == PARAM_EXEC &&
                             ((Param *)node)->paramid < FIRST_GROUP_INPUT) ||
                            expression_tree_walker(node, has_number_input, NULL));
}

static Form *new_form(FormKind kind, Form *left, Form *right)
{
    Form *form = palloc(sizeof(Form));

    *form = (Form){.kind = kind, .left = left, .right = right};
    return form;
}

static Form *constant_form(Node *node)
{
    Form *form = new_form(FORM_CONSTANT, NULL, NULL);

    form->formula = formula_of((Expr *)node);
    form->type = getBaseType(exprType(node));
    return form;
}

/* The most measures that one value of the form adds up. */
static int count_measures(const Form *form)
{
    if (form == NULL || form->kind == FORM_MEASURE)
        return form != NULL;
    int left = count_measures(form->left), right = count_measures(form->right);
    return form->kind == FORM_CASE ? Max(left, right) : left + right;
}

static int precision_rank(Oid type)
{
    return type == INT2OID ? 0 : type == INT4OID ? 1 : type == INT8OID ? 2 : type == FLOAT4OID ? 3 : 4;
}

/* One that keeps a value but for its last digits. */
static bool cast_is_linear(const FuncExpr *call)
{
    Oid from = getBaseType(exprType(linitial(call->args))), to = call->funcresulttype;

    if (call->funcid >= FirstGenbkiObjectId || !is_number_type(from) || !is_number_type(to) ||
        strcmp(get_func_name(call->funcid), to == NUMERICOID  ? "numeric"
                                            : to == FLOAT8OID ? "float8"
                                            : to == INT8OID   ? "int8"
                                                              : "int4") != 0)
        return false;
    return list_length(call->args) == 1 && precision_rank(to) >= precision_rank(from) &&
           !(from == FLOAT4OID && to == NUMERICOID);
}

static Form *linear_form(Node *node);

/* A bigint may be too long for a double, but then so is its sum, which is checked. */
static Form *cast_form(const FuncExpr *call)
{
    Oid from = getBaseType(exprType(linitial(call->args)));
    Form *form = linear_form(linitial(call->args));

    if (from == NUMERICOID && call->funcresulttype == FLOAT8OID)
        form->rounding += DBL_EPSILON;
    if (from == FLOAT8OID && call->funcresulttype == NUMERICOID)
        form->rounding += DECIMAL_ROUNDING;
    return form;
}

/* Negation rounds nothing, but turns a float's 0 into -0, so it must not count as exact either. */
static double rounding_of_operator(FormKind kind, Oid type)
{
    if (is_float_type(type))
        return type == FLOAT4OID ? FLT_EPSILON : DBL_EPSILON;
    return kind == FORM_QUOTIENT ? DECIMAL_ROUNDING : 0;
}

static Form *case_form(const CaseExpr *choice, int first)
{
    if (first == list_length(choice->args))
        return linear_form((Node *)choice->defresult);
    const CaseWhen *when = list_nth(choice->args, first);
    Form *form = new_form(FORM_CASE, linear_form((Node *)when->result), case_form(choice, first + 1));
    form->formula = formula_of(when->expr);
    return form;
}

static Form *operator_form(const OpExpr *call)
{
    const char *name =
        call->opno < FirstGenbkiObjectId && is_number_type(call->opresulttype) ? get_opname(call->opno) : "";
    ListCell *cell;

    foreach (cell, call->args)
        if (strlen(name) != 1 || !is_number_type(getBaseType(exprType(lfirst(cell)))))
            return NULL;
    Form *left = linear_form(linitial(call->args)),
         *right = list_length(call->args) > 1 ? linear_form(lsecond(call->args)) : NULL;
    if (right == NULL)
        return *name == '-' ? new_form(FORM_NEGATION, left, NULL) : NULL;
    if (*name == '+' || *name == '-')
        return new_form(*name == '+' ? FORM_SUM : FORM_DIFFERENCE, left, right);
    if (*name == '*' && count_measures(left) == 0)
        return new_form(FORM_PRODUCT, right, left);
    /* Integer division rounds each row. */
    if (count_measures(right) == 0 &&
        (*name == '*' || (*name == '/' && precision_rank(call->opresulttype) > 2)))
        return new_form(*name == '*' ? FORM_PRODUCT : FORM_QUOTIENT, left, right);
    return NULL;
}

/* CAST(an integer AS numeric(18, 4)) only shows more places. */
static Form *padded_form(const FuncExpr *call)
{
    const FuncExpr *inner = linitial(call->args);
    int32 typmod = exprTypmod((const Node *)call), places = (typmod - VARHDRSZ) & 0x7FF;

    if (call->funcid != F_NUMERIC_NUMERIC_INT4 || typmod < VARHDRSZ || places > MAX_DECIMAL_SCALE ||
        !IsA(inner, FuncExpr) || list_length(inner->args) != 1 || !cast_is_linear(inner) ||
        precision_rank(getBaseType(exprType(linitial(inner->args)))) > 2)
        return NULL;
    Datum zero = datum_of_number(NUMERICOID, (Number){.scale = places, .digits = 0});
    return new_form(FORM_SUM, linear_form((Node *)inner),
                    constant_form((Node *)makeConst(NUMERICOID, -1, InvalidOid, -1, zero, false, false)));
}

static Form *linear_form(Node *node)
{
    Form *form = NULL;

    check_stack_depth();
    if (!has_number_input(node, NULL))
        return constant_form(node);
    if (IsA(node, Param)) {
        form = new_form(FORM_MEASURE, NULL, NULL);
        form->column = ((Param *)node)->paramid;
    } else if (IsA(node, RelabelType) &&
               getBaseType(exprType(node)) == getBaseType(exprType((Node *)((RelabelType *)node)->arg))) {
        form = linear_form((Node *)((RelabelType *)node)->arg);
    } else if (IsA(node, FuncExpr)) {
        form = cast_is_linear((FuncExpr *)node) ? cast_form((FuncExpr *)node) : padded_form((FuncExpr *)node);
    } else if (IsA(node, OpExpr)) {
        form = operator_form((OpExpr *)node);
        if (form != NULL)
            form->rounding = rounding_of_operator(form->kind, exprType(node));
    } else if (IsA(node, CaseExpr) && ((CaseExpr *)node)->arg == NULL) {
        form = case_form((CaseExpr *)node, 0);
    } else if (IsA(node, CoalesceExpr) && list_length(((CoalesceExpr *)node)->args) == 2 &&
               is_number_type(exprType(node))) {
        form = new_form(FORM_COALESCE, linear_form(linitial(((CoalesceExpr *)node)->args)),
                        linear_form(lsecond(((CoalesceExpr *)node)->args)));
        form = count_measures(form->left) == 1 && count_measures(form->right) == 0 ? form : NULL;
    }
    /* With no measure in it, one evaluation by the server is both quicker and truer than arithmetic here. */
    return form != NULL && count_measures(form) > 0 && count_measures(form) <= MOST_LINEAR_TERMS
               ? form
               : constant_form(node);
}

static void list_parts(const Form *form, List **formulas, uint32 *measures)
{
    if (form == NULL)
        return;
    if (form->formula != NULL)
        *formulas = lappend(*formulas, form->formula);
    *measures |= form->kind == FORM_MEASURE ? 1U << form->column : 0;
    list_parts(form->left, formulas, measures);
    list_parts(form->right, formulas, measures);
}

Form *form_of(Expr *expression, bool one_measure, List **formulas, uint32 *measures)
{
    Form *form = linear_form((Node *)expression);

    if (one_measure && count_measures(form) > 1)
        form = constant_form((Node *)expression);
    list_parts(form, formulas, measures);
    return form;
}

static bool scale_linear(Linear *linear, Number factor)
{
    linear->offset = number_multiply(linear->offset, factor);
    linear->offset_size *= fabsl(number_value(factor));
    for (LinearTerm *term = linear->terms; term < linear->terms + linear->term_count; term++) {
        term->factor = number_multiply(term->factor, factor);
        term->fallback = number_multiply(term->fallback, factor);
    }
    return isfinite(number_value(factor));
}

/* A fallback is kept less the offset. If that has more places, adding it back gives other digits. */
static void add_fallback(Linear *linear, const Linear *other)
{
    linear->terms[0].has_fallback = true;
    linear->terms[0].fallback = number_add(other->offset, number_multiply(linear->offset, whole_number(-1)));
    linear->offset_size += other->offset_size;
    linear->rounding += other->rounding + (linear->offset.scale > other->offset.scale ? DBL_EPSILON : 0);
}

static bool join_forms(FormKind kind, Linear *linear, Linear *other)
{
    if (kind == FORM_COALESCE) {
        if (linear->is_null)
            *linear = *other;
        else if (linear->term_count == 1 && !linear->terms[0].has_fallback && !other->is_null)
            add_fallback(linear, other);
        return true;
    }
    linear->rounding += other->rounding;
    if ((linear->is_null |= other->is_null))
        return true;
    if (kind == FORM_PRODUCT || kind == FORM_QUOTIENT)
        return scale_linear(linear, kind == FORM_PRODUCT ? other->offset
                                                         : floating_number(1 / number_value(other->offset)));
    if (kind == FORM_DIFFERENCE)
        (void)scale_linear(other, whole_number(-1));
    linear->offset = number_add(linear->offset, other->offset);
    linear->offset_size += other->offset_size;
    for (int t = 0; t < other->term_count; t++)
        linear->terms[linear->term_count++] = other->terms[t];
    return isfinite(number_value(linear->offset));
}

static bool evaluate_step(Evaluator *evaluator, const Form *form, Linear *linear)
{
    Linear other;

    if (form->kind == FORM_CASE)
        return evaluate_form(evaluator, holds(evaluator, form->formula) ? form->left : form->right, linear);
    if (form->kind == FORM_CONSTANT || form->kind == FORM_MEASURE) {
        NullableDatum value =
            form->kind == FORM_CONSTANT ? evaluate(evaluator, form->formula) : (NullableDatum){0};
        linear->is_null = value.isnull;
        linear->constant = value.value;
        linear->offset = !value.isnull && is_number_type(form->type)
                             ? number_of_datum(form->type, value.value)
                             : whole_number(0);
        linear->offset_size = fabsl(number_value(linear->offset));
        linear->rounding = 0;
        linear->term_count = form->kind == FORM_MEASURE;
        linear->terms[0] = (LinearTerm){form->column, whole_number(1), false, whole_number(0)};
        return true;
    }
    if (!evaluate_form(evaluator, form->left, linear))
        return false;
    if (form->kind == FORM_NEGATION)
        return scale_linear(linear, whole_number(-1));
    return evaluate_form(evaluator, form->right, &other) && join_forms(form->kind, linear, &other);
}

bool evaluate_form(Evaluator *evaluator, const Form *form, Linear *linear)
{
    if (!evaluate_step(evaluator, form, linear))
        return false;
    linear->rounding += form->rounding;
    return true;
}
