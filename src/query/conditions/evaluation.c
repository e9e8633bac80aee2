#include "query/conditions/evaluation.h"

#include "nodes/nodeFuncs.h"

#include "pg/expression.h"

void evaluator_init(Evaluator *evaluator, int input_count, bool harmless)
{
    MemoryContext values =
        AllocSetContextCreate(CurrentMemoryContext, "kdeaqp values", ALLOCSET_DEFAULT_SIZES);

    evaluator->inputs = palloc0(sizeof(ParamExecData) * input_count);
    evaluator->harmless = harmless;
    evaluator->context = (ExprContext){.type = T_ExprContext,
                                       .ecxt_per_query_memory = CurrentMemoryContext,
                                       .ecxt_per_tuple_memory = values,
                                       .ecxt_param_exec_vals = evaluator->inputs};
}

Node *make_input(int input, Node *expression)
{
    Param *param = makeNode(Param);

    param->paramkind = PARAM_EXEC;
    param->paramid = input;
    param->paramtype = exprType(expression);
    param->paramtypmod = -1;
    param->paramcollid = exprCollation(expression);
    param->location = -1;
    return (Node *)param;
}

Formula *formula_of(Expr *expression)
{
    Formula *formula = palloc(sizeof(Formula));

    *formula = (Formula){.expression = expression, .memory = CurrentMemoryContext};
    return formula;
}

static void compile(Formula *formula)
{
    MemoryContext caller = MemoryContextSwitchTo(formula->memory);

    formula->users_code = !only_built_in((Node *)formula->expression);
    formula->state = ExecInitExpr(formula->expression, NULL);
    MemoryContextSwitchTo(caller);
}

NullableDatum evaluate_compiled(Evaluator *evaluator, Formula *formula)
{
    bool harmless = evaluator->harmless;
    NullableDatum result;

    if (formula->state == NULL)
        compile(formula);

    /* Users' code may hold locks or buffers when it fails, which only an abort would release. */
    evaluator->harmless = harmless && !formula->users_code;
    result.value = ExecEvalExprSwitchContext(formula->state, &evaluator->context, &result.isnull);
    evaluator->harmless = harmless;
    return result;
}
