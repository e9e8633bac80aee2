/* What a form comes to for one partial aggregate: a constant, plus each of some measures times a factor. */
#ifndef KDE_LINEAR_VALUE_H
#define KDE_LINEAR_VALUE_H

#include "pg/number.h"
#include "query/conditions/linear_form.h"

typedef struct LinearTerm {
    int input; /* of the measure */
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
 * With the partial's classes loaded. False if it is not linear after all, as a product with infinity is not.
 */
bool evaluate_form(Evaluator *evaluator, const Form *form, Linear *linear);

#endif
