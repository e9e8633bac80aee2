/*
 * An aggregate's argument, reduced to stored totals. For the rows of one partial aggregate it is a constant,
 * or a linear function of measures: the branches of a CASE, and every factor, depend on the classes alone.
 */
#ifndef KDE_LINEAR_FORM_H
#define KDE_LINEAR_FORM_H

#include "query/conditions/evaluation.h"

#define MOST_LINEAR_TERMS 6

typedef enum {
    FORM_CONSTANT,
    FORM_MEASURE,
    FORM_SUM,
    FORM_DIFFERENCE,
    FORM_NEGATION,
    FORM_PRODUCT,
    FORM_QUOTIENT,
    FORM_COALESCE,
    FORM_CASE
} FormKind;

typedef struct Form {
    FormKind kind;
    Formula *formula; /* a constant, or the condition of a CASE */
    Oid type;         /* of a constant */
    int input;        /* of a measure */
    double rounding;  /* the most that the server rounds this step and its casts, as a share of the value */
    struct Form *left, *right;
} Form;

/*
 * These take an expression over inputs. The first always succeeds: at worst the whole expression is a
 * constant, and the axes in it must be told value by value.
 */
Form *linear_form(Expr *expression);
/* With one measure at most. The extremes or squares of a sum of measures do not follow from those of each. */
Form *single_measure_form(Expr *expression);
Form *constant_form(Expr *expression);

/* The most measures that one value of the form adds up. */
int count_measures(const Form *form);
/* A bit for the input of each. */
uint32 measures_of_form(const Form *form);
/* Its constants and conditions, whose expressions are the very nodes of the one that it was made from. */
List *formulas_of_form(const Form *form);

#endif
