/*
 * An aggregate's argument, reduced to stored totals. For the rows of one combination it is a constant, or a
 * linear function of measures: the branches of a CASE, and every factor, depend on the classes alone.
 */
#ifndef KDE_LINEAR_FORM_H
#define KDE_LINEAR_FORM_H

#include "pg/number.h"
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
    int column;       /* of a measure */
    double rounding;  /* the most that the server rounds this step and its casts, as a share of the value */
    struct Form *left, *right;
} Form;

typedef struct LinearTerm {
    int column;
    Number factor;
    bool has_fallback; /* the term's value where the measure is NULL; without one, the whole is NULL there */
    Number fallback;
} LinearTerm;

typedef struct Linear {
    bool is_null;
    Datum constant; /* where there are no terms, and the type is no number */
    Number offset;
    /* The server's value for a row is within `rounding` times (the terms' sizes + `offset_size`). */
    double rounding;
    Real offset_size; /* of the constants that went into the offset and the fallbacks, before any cancelled */
    int term_count;
    LinearTerm terms[MOST_LINEAR_TERMS];
} Linear;

/*
 * Always succeeds: at worst the whole expression is a constant, and the axes in it must be told value by
 * value. The Formulas are as in the expression, and are added to `*formulas`. `*measures` gets a bit for each
 * measure.
 */
Form *form_of(Expr *expression, bool one_measure, List **formulas, uint32 *measures);
/* With the combination's classes loaded. False if it is not linear after all, as a product with infinity is
 * not. */
bool evaluate_form(Evaluator *evaluator, const Form *form, Linear *linear);

#endif
