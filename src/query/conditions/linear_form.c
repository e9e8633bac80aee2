#include "query/conditions/linear_form.h"

#include <float.h>

#include "access/transam.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"
#include "pg/number.h"

/* A cast from a double to numeric keeps 15 digits, and a quotient of numerics 16 at least. */
#define DECIMAL_ROUNDING 1e-14

/* A cast up this list keeps a value, but for its last digits. */
typedef enum {
    PRECISION_SMALLINT,
    PRECISION_INTEGER,
    PRECISION_BIGINT,
    PRECISION_REAL,
    PRECISION_DOUBLE_OR_NUMERIC
} Precision;

static Precision precision_of(Oid type)
{
    switch (type) {
    case INT2OID:
        return PRECISION_SMALLINT;
    case INT4OID:
        return PRECISION_INTEGER;
    case INT8OID:
        return PRECISION_BIGINT;
    case FLOAT4OID:
        return PRECISION_REAL;
    default:
        return PRECISION_DOUBLE_OR_NUMERIC;
    }
}

static Oid base_type_of(const void *expression)
{
    return getBaseType(exprType(expression));
}

static bool reads_axis_or_measure(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    if (is_input(node))
        return ((const Param *)node)->paramid < FIRST_GROUP_INPUT;
    return expression_tree_walker(node, reads_axis_or_measure, NULL);
}

static Form *new_form(FormKind kind, Form *left, Form *right)
{
    Form *form = palloc(sizeof(Form));

    *form = (Form){.kind = kind, .left = left, .right = right};
    return form;
}

Form *constant_form(Expr *expression)
{
    Form *form = new_form(FORM_CONSTANT, NULL, NULL);

    form->formula = formula_of(expression);
    form->type = base_type_of(expression);
    return form;
}

static Form *measure_form(const Param *input)
{
    Form *form = new_form(FORM_MEASURE, NULL, NULL);

    form->input = input->paramid;
    return form;
}

/* The server's casts are named for the type that they give. NULL for the types that are not followed. */
static const char *name_of_cast_to(Oid type)
{
    switch (type) {
    case NUMERICOID:
        return "numeric";
    case FLOAT8OID:
        return "float8";
    case INT8OID:
        return "int8";
    case INT4OID:
        return "int4";
    default:
        return NULL;
    }
}

static bool is_widening_cast(const FuncExpr *call)
{
    Oid to = call->funcresulttype;
    const char *name = name_of_cast_to(to);

    if (call->funcid >= FirstGenbkiObjectId || name == NULL || list_length(call->args) != 1)
        return false;

    /* A real keeps only six digits as a numeric. */
    Oid from = base_type_of(linitial(call->args));
    if (!is_number_type(from) || (from == FLOAT4OID && to == NUMERICOID))
        return false;
    return precision_of(to) >= precision_of(from) && strcmp(get_func_name(call->funcid), name) == 0;
}

/* A bigint may be too long for a double, but then so is its sum, which is checked. */
static Form *cast_form(const FuncExpr *call)
{
    Oid from = base_type_of(linitial(call->args));
    Form *form = linear_form(linitial(call->args));

    if (from == NUMERICOID && call->funcresulttype == FLOAT8OID)
        form->rounding += DBL_EPSILON;
    if (from == FLOAT8OID && call->funcresulttype == NUMERICOID)
        form->rounding += DECIMAL_ROUNDING;
    return form;
}

/* CAST(an integer AS numeric(18, 4)) only shows more places, as adding 0.0000 does. NULL for other calls. */
static Form *padded_form(const FuncExpr *call)
{
    if (call->funcid != F_NUMERIC_NUMERIC_INT4)
        return NULL;

    int32 typmod = exprTypmod((const Node *)call);
    if (!declares_scale(typmod))
        return NULL;
    int places = declared_scale(typmod);
    if (places < 0 || places > MAX_DECIMAL_SCALE)
        return NULL;

    FuncExpr *cast = linitial(call->args);
    if (!IsA(cast, FuncExpr) || !is_widening_cast(cast) ||
        !is_integer_type(base_type_of(linitial(cast->args))))
        return NULL;

    Datum zero = datum_of_number(NUMERICOID, (Number){.scale = places, .digits = 0});
    Const *padding = makeConst(NUMERICOID, -1, InvalidOid, -1, zero, false, false);
    return new_form(FORM_SUM, linear_form((Expr *)cast), constant_form((Expr *)padding));
}

/* Negation rounds nothing, but turns a float's 0 into -0, so it must not count as exact either. */
static double rounding_of_operator(FormKind kind, Oid type)
{
    if (is_float_type(type))
        return type == FLOAT4OID ? FLT_EPSILON : DBL_EPSILON;
    return kind == FORM_QUOTIENT ? DECIMAL_ROUNDING : 0;
}

/* The one character of a built-in operator on numbers, or zero. */
static char arithmetic_symbol(const OpExpr *call)
{
    ListCell *cell;

    if (call->opno >= FirstGenbkiObjectId || !is_number_type(call->opresulttype))
        return '\0';
    foreach (cell, call->args)
        if (!is_number_type(base_type_of(lfirst(cell))))
            return '\0';

    const char *name = get_opname(call->opno);
    return strlen(name) == 1 ? name[0] : '\0';
}

/* A product or a quotient has its constant on the right. */
static Form *binary_form(char symbol, Oid type, Form *left, Form *right)
{
    switch (symbol) {
    case '+':
        return new_form(FORM_SUM, left, right);
    case '-':
        return new_form(FORM_DIFFERENCE, left, right);
    case '*':
        if (count_measures(left) == 0)
            return new_form(FORM_PRODUCT, right, left);
        return count_measures(right) == 0 ? new_form(FORM_PRODUCT, left, right) : NULL;
    case '/':
        /* Integer division rounds each row. */
        if (is_integer_type(type) || count_measures(right) > 0)
            return NULL;
        return new_form(FORM_QUOTIENT, left, right);
    default:
        return NULL;
    }
}

static Form *operator_form(const OpExpr *call)
{
    char symbol = arithmetic_symbol(call);
    Form *form = NULL;

    if (symbol == '\0')
        return NULL;

    Form *first = linear_form(linitial(call->args));
    if (list_length(call->args) == 2)
        form = binary_form(symbol, call->opresulttype, first, linear_form(lsecond(call->args)));
    else if (symbol == '-')
        form = new_form(FORM_NEGATION, first, NULL);

    if (form != NULL)
        form->rounding = rounding_of_operator(form->kind, call->opresulttype);
    return form;
}

/* From this WHEN on. */
static Form *case_form(const CaseExpr *choice, int first)
{
    if (first == list_length(choice->args))
        return linear_form(choice->defresult);

    const CaseWhen *when = list_nth(choice->args, first);
    Form *form = new_form(FORM_CASE, linear_form(when->result), case_form(choice, first + 1));
    form->formula = formula_of(when->expr);
    return form;
}

/* A cell counts each measure's NULLs, but does not know which rows have those of two. */
static Form *coalesce_form(const CoalesceExpr *call)
{
    if (list_length(call->args) != 2 || !is_number_type(call->coalescetype))
        return NULL;

    Form *value = linear_form(linitial(call->args));
    Form *fallback = linear_form(lsecond(call->args));
    if (count_measures(value) != 1 || count_measures(fallback) != 0)
        return NULL;
    return new_form(FORM_COALESCE, value, fallback);
}

/* NULL if the node itself is not linear in its arguments. */
static Form *form_of_node(Expr *node)
{
    if (IsA(node, Param))
        return measure_form((const Param *)node);
    if (IsA(node, RelabelType) && base_type_of(node) == base_type_of(((RelabelType *)node)->arg))
        return linear_form(((RelabelType *)node)->arg);
    if (IsA(node, FuncExpr) && is_widening_cast((const FuncExpr *)node))
        return cast_form((const FuncExpr *)node);
    if (IsA(node, FuncExpr))
        return padded_form((const FuncExpr *)node);
    if (IsA(node, OpExpr))
        return operator_form((const OpExpr *)node);
    if (IsA(node, CaseExpr) && ((const CaseExpr *)node)->arg == NULL)
        return case_form((const CaseExpr *)node, 0);
    if (IsA(node, CoalesceExpr))
        return coalesce_form((const CoalesceExpr *)node);
    return NULL;
}

Form *linear_form(Expr *expression)
{
    check_stack_depth();
    if (!reads_axis_or_measure((Node *)expression, NULL))
        return constant_form(expression);

    /* With no measure in it, one evaluation by the server is both quicker and truer than arithmetic here. */
    Form *form = form_of_node(expression);
    int measures = count_measures(form);
    return measures > 0 && measures <= MOST_LINEAR_TERMS ? form : constant_form(expression);
}

Form *single_measure_form(Expr *expression)
{
    Form *form = linear_form(expression);

    return count_measures(form) > 1 ? constant_form(expression) : form;
}

int count_measures(const Form *form)
{
    if (form == NULL)
        return 0;
    if (form->kind == FORM_MEASURE)
        return 1;

    int left = count_measures(form->left);
    int right = count_measures(form->right);
    return form->kind == FORM_CASE ? Max(left, right) : left + right;
}

uint32 measures_of_form(const Form *form)
{
    if (form == NULL)
        return 0;
    if (form->kind == FORM_MEASURE)
        return 1U << form->input;
    return measures_of_form(form->left) | measures_of_form(form->right);
}

static List *append_formulas(List *formulas, const Form *form)
{
    if (form == NULL)
        return formulas;
    if (form->formula != NULL)
        formulas = lappend(formulas, form->formula);
    formulas = append_formulas(formulas, form->left);
    return append_formulas(formulas, form->right);
}

List *formulas_of_form(const Form *form)
{
    return append_formulas(NIL, form);
}
