/*
 * Evaluates a lookup's expressions with the server's own executor, so that each means what it means to a
 * scan. Their inputs are numbered Params: the synopsis's columns, then a joined row's values, then the terms.
 */
#ifndef KDE_EVALUATION_H
#define KDE_EVALUATION_H

#include "pg/compat.h"

#include "executor/executor.h"

#include "synopsis/common/labels.h"

/* Axes and measures come first, in the places that they have in a grid. */
#define FIRST_GROUP_INPUT 32
#define FIRST_JOINED_INPUT 48

typedef struct Evaluator {
    ExprContext context;
    ParamExecData *inputs;
    /* Cleared while users' code runs, whose errors cannot be caught. */
    volatile bool *harmless;
} Evaluator;

/* An expression, compiled when it is first needed, unless it is a constant or an input. */
typedef struct Formula {
    Expr *expression;
    ExprState *state;
    bool users_code;
    MemoryContext memory;
} Formula;

void evaluator_init(Evaluator *evaluator, int input_count, volatile bool *harmless);
Formula *formula_of(Expr *expression);
NullableDatum evaluate_compiled(Evaluator *evaluator, Formula *formula);

/* The value lasts until the evaluator is reset. */
static inline NullableDatum evaluate(Evaluator *evaluator, Formula *formula)
{
    if (IsA(formula->expression, Param)) {
        const ParamExecData *input = &evaluator->inputs[((const Param *)formula->expression)->paramid];
        return (NullableDatum){.value = input->value, .isnull = input->isnull};
    }
    if (IsA(formula->expression, Const))
        return (NullableDatum){.value = ((const Const *)formula->expression)->constvalue,
                               .isnull = ((const Const *)formula->expression)->constisnull};
    return evaluate_compiled(evaluator, formula);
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

/*
 * Numbers tuples of values by their bytes, and keeps a copy of each. Values that are equal may differ in
 * bytes.
 */
typedef struct Tuples {
    Host host;
    int width;
    int16 *lengths;
    bool *by_value;
    Labels images;
    StringInfoData image;
    NullableDatum **values;
    size_t capacity;
} Tuples;

/* For values of the types of these Formulas. */
void tuples_init(Tuples *tuples, const List *formulas);
int tuples_intern(Tuples *tuples, const NullableDatum *values);
Datum copy_value(Datum value, int16 length, bool by_value);

#endif
