/*
 * Divides expressions among the dimensions. The largest parts that depend on one dimension alone become its
 * terms, and new inputs stand for them. What is left can then be evaluated once for each partial aggregate.
 */
#ifndef KDE_TERMS_H
#define KDE_TERMS_H

#include "query/conditions/dimension.h"
#include "query/conditions/inputs.h"

typedef struct Dimensions {
    Dimension *groups;
    Dimension *axes[KDE_MAX_DIMS]; /* by input; NULL where nothing depends on the axis */
    int input_count;               /* with those of the terms */
} Dimensions;

typedef struct Divider {
    const Inputs *inputs;
    /* From the expressions so far: */
    Dimensions dimensions;
    unsigned used_axes; /* a bit for each that they depend on; the caller may reset it */
    Obstacle *obstacle;
} Divider;

Divider start_dividing(const Inputs *inputs, int joined_count, Obstacle *obstacle);
/*
 * These take expressions over inputs. A condition of one dimension becomes its filter; false for any other.
 */
bool add_filter(Divider *divider, Expr *condition);
Expr *extract_terms(Divider *divider, Expr *expression);

#endif
