#include "query/conditions/spelling_use.h"

#include "access/transam.h"
#include "nodes/nodeFuncs.h"

#include "pg/keys.h"
#include "pg/name_lists.h"
#include "query/conditions/evaluation.h"

/* The server's own functions and operators whose results are equal for equal numbers. */
#define BLIND_NAMES "= <> < <= > >= width_bucket int2 int4 int8 to_timestamp"
/* These too, and they give a numeric the places that they are asked for. A float's zero keeps its sign. */
#define ROUNDING_NAMES "floor ceil ceiling round trunc sign div float4 float8 numeric"
/* The digits of these follow those of the arguments. */
#define PASSING_NAMES "+ - * / % @ ^ abs mod sqrt cbrt exp ln log log10 power"

typedef struct Survey {
    uint32 inputs;
    SpellingUse worst;
    bool passes_float; /* among the arguments that pass a spelling on */
} Survey;

static bool survey_argument(Node *node, void *context)
{
    Survey *survey = context;

    if (node == NULL)
        return false;
    if (IsA(node, List) || IsA(node, CaseWhen))
        return expression_tree_walker(node, survey_argument, context);
    SpellingUse use = spelling_use(node, survey->inputs);
    survey->worst = Max(survey->worst, use);
    survey->passes_float |= use == SPELLING_PASSED && is_float_type(getBaseType(exprType(node)));
    return false;
}

/* NULL unless the node calls one of the server's own functions or operators. */
static const char *called_name(Node *node)
{
    Oid called;

    if (IsA(node, FuncExpr))
        called = ((FuncExpr *)node)->funcid;
    else if (IsA(node, OpExpr) || IsA(node, DistinctExpr))
        called = ((OpExpr *)node)->opno;
    else if (IsA(node, ScalarArrayOpExpr))
        called = ((ScalarArrayOpExpr *)node)->opno;
    else
        return NULL;

    if (called >= FirstGenbkiObjectId)
        return NULL;
    return IsA(node, FuncExpr) ? get_func_name(called) : get_opname(called);
}

/* The node has an argument that is an equal number, perhaps written otherwise. */
static SpellingUse use_by_node(Node *node, bool of_float)
{
    const char *name = called_name(node);

    if (IsA(node, NullTest))
        return SPELLING_IGNORED;
    /* The value that a simple CASE tests goes to comparisons that are not seen as its users. */
    if (IsA(node, CaseExpr))
        return is_number_type(getBaseType(exprType(node))) ? SPELLING_PASSED : SPELLING_IGNORED;
    if (IsA(node, RelabelType) || IsA(node, CoalesceExpr) || IsA(node, MinMaxExpr) || IsA(node, NullIfExpr))
        return SPELLING_PASSED;
    if (name == NULL)
        return SPELLING_OBSERVED;
    if (is_among(name, BLIND_NAMES))
        return SPELLING_IGNORED;
    if (is_among(name, ROUNDING_NAMES))
        return of_float && is_float_type(exprType(node)) ? SPELLING_PASSED : SPELLING_IGNORED;
    if (is_among(name, PASSING_NAMES) && is_number_type(exprType(node)))
        return SPELLING_PASSED;
    /* Times and intervals have one spelling. */
    return is_among(name, PASSING_NAMES) ? SPELLING_IGNORED : SPELLING_OBSERVED;
}

SpellingUse spelling_use(Node *expression, uint32 inputs)
{
    Survey survey = {.inputs = inputs, .worst = SPELLING_IGNORED};

    check_stack_depth();
    if (expression == NULL)
        return SPELLING_IGNORED;
    if (IsA(expression, Param)) {
        const Param *param = (const Param *)expression;
        bool is_meant =
            is_input(expression) && param->paramid < FIRST_GROUP_INPUT && (inputs & 1U << param->paramid);
        return is_meant ? SPELLING_PASSED : SPELLING_IGNORED;
    }
    (void)expression_tree_walker(expression, survey_argument, &survey);
    if (survey.worst != SPELLING_PASSED || IsA(expression, List))
        return survey.worst;
    return use_by_node(expression, survey.passes_float);
}
