/*
 * The first step of a lookup reads the request in terms of one synopsis: which dimensions divide the rows,
 * and which passes over them its calls need. It reads nothing that is stored but the definition.
 */
#ifndef KDE_ANALYSIS_H
#define KDE_ANALYSIS_H

#include "query/conditions/linear_form.h"
#include "query/conditions/terms.h"

/* A call, with its expressions over the terms of the dimensions. */
typedef struct BoundCall {
    const Call *call;
    int place; /* among the calls */
    Formula *filter, *fractions;
    Form *form;
    Oid type;       /* of the argument, under any domain */
    Expr *argument; /* over inputs */
    Formula *value; /* for an extreme or a quantile: the argument, over terms and its one measure */
} BoundCall;

/*
 * A pass adds up rows by the classes of the groups and of some axes. Calls that need different axes get
 * different passes, so that each can have a grid of its own. Its measures are the inputs that it adds up,
 * whether the synopsis has them as measures or as axes.
 */
typedef struct Pass {
    unsigned axes;     /* a bit for each input */
    int quantile_axis; /* whose values a quantile needs one by one, or NO_AXIS */
    List *calls;       /* BoundCalls */
    bool needs_rows;   /* a count of them, beside that of each measure's values */
    bool needs_values; /* a call needs more than counts and sums, which a tree cannot give */
    int measure_count;
    int inputs[MAX_GRID_COLUMNS];      /* of each measure */
    unsigned wanted[MAX_GRID_COLUMNS]; /* of each measure */
} Pass;

/* Later steps only read it, but for the classes that its dimensions number as they meet them. */
typedef struct Analysis {
    const Request *request;
    bool plain; /* has_plain_call */
    /* Unless these are false and NULL, the synopsis cannot answer, and the rest is incomplete: */
    bool uncovered;
    const char *obstacle, *remedy;

    Inputs inputs;
    Dimensions dimensions;
    List *clauses, *keys; /* Formulas over terms; the clauses are those that span dimensions */
    List *calls, *passes;
    int row_count_call;                 /* the place of the count that tells whether a group exists */
    List *conditions, *key_expressions; /* over inputs; the conditions include the calls' filters */
} Analysis;

/* The synopsis may be a descendant's. */
Analysis *analyse(const Request *request, const StoredSynopsis *stored);

/* The input's place among the pass's measures, or their count if it is none of them. */
static inline int measure_place(const Pass *pass, int input)
{
    int place = 0;

    while (place < pass->measure_count && pass->inputs[place] != input)
        place++;
    return place;
}

#endif
