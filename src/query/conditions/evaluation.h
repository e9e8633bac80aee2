/*
 * Evaluates a lookup's expressions with the server's own executor, so that each means what it means to a
 * scan. Their inputs are numbered Params: the synopsis's columns, then a joined row's values, then the terms.
 */
#ifndef KDE_EVALUATION_H
#define KDE_EVALUATION_H

#include "pg/compat.h"

#include "executor/executor.h"

#include "synopsis/common/limits.h"

/* Axes and measures come first, in the places that they have in a grid. */
#define FIRST_GROUP_INPUT MAX_GRID_COLUMNS
#define FIRST_JOINED_INPUT (FIRST_GROUP_INPUT + MAX_GROUP_COLUMNS)

typedef struct Evaluator {
    ExprContext context;
    ParamExecData *inputs;
    /* Whether attempt_arithmetic may catch an error. It is cleared while users' code runs. */
    volatile bool harmless;
} Evaluator;

/* An expression, compiled when it is first needed, unless it is a constant or an input. */
typedef struct Formula {
    Expr *expression;
    ExprState *state;
    bool users_code;
    MemoryContext memory;
} Formula;

void evaluator_init(Evaluator *evaluator, int input_count, bool harmless);
/* An input, with the type and collation of the expression that it stands for. */
Node *make_input(int input, Node *expression);
Formula *formula_of(Expr *expression);
NullableDatum evaluate_compiled(Evaluator *evaluator, Formula *formula);

/* The value lasts until the evaluator is reset. */
static inline NullableDatum evaluate(Evaluator *evaluator, Formula *formula)
{
    if (IsA(formula->expression, Param)) {
        const ParamExecData *input = &evaluator->inputs[((const Param *)formula->expression)->paramid];

        return (NullableDatum){.value = input->value, .isnull = input->isnull};
    }
    if (IsA(formula->expression, Const)) {
        const Const *constant = (const Const *)formula->expression;

        return (NullableDatum){.value = constant->constvalue, .isnull = constant->constisnull};
    }
    return evaluate_compiled(evaluator, formula);
}

/* A Param of another kind is a bound that is not known yet. */
static inline bool is_input(const Node *node)
{
    return IsA(node, Param) && ((const Param *)node)->paramkind == PARAM_EXEC;
}

static inline bool holds(Evaluator *evaluator, Formula *formula)
{
    NullableDatum value = evaluate(evaluator, formula);
    return !value.isnull && DatumGetBool(value.value);
}

static inline void set_input(Evaluator *evaluator, int input, NullableDatum value)
{
    evaluator->inputs[input].value = value.value;
    evaluator->inputs[input].isnull = value.isnull;
}

static inline void evaluator_reset(Evaluator *evaluator)
{
    MemoryContextReset(evaluator->context.ecxt_per_tuple_memory);
}

#endif
