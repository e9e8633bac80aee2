/* Reads a request in terms of one synopsis: its dimensions, and the passes that its calls need. */
#ifndef KDE_ANALYSIS_H
#define KDE_ANALYSIS_H

#include "catalog/catalog.h"
#include "query/conditions/dimension.h"
#include "query/conditions/linear_form.h"
#include "query/request/request.h"

/*
 * A pass adds up rows by the classes of the groups and of some axes. Calls that need different axes get
 * different passes, so that each can have a grid of its own.
 */
typedef struct Pass {
    unsigned axes;
    int spread_axis; /* whose values a quantile needs one by one, or NO_AXIS */
    List *calls;     /* BoundCalls */
    bool needs_rows;
    int measure_count;
    int columns[MAX_GRID_COLUMNS];     /* of each measure */
    unsigned wanted[MAX_GRID_COLUMNS]; /* of each measure */
    bool needs_values;                 /* a call needs more than counts and sums, which a tree cannot give */
    /* Its combinations, numbered by their classes: */
    Labels keys;
    struct Combination **combinations, *last;
    size_t capacity;
} Pass;

typedef struct BoundCall {
    const Call *call;
    int place; /* among the calls */
    Formula *filter, *fractions;
    Form *form;
    Oid type;        /* of the argument, under any domain */
    Expr *argument;  /* over inputs */
    Formula *value;  /* for an extreme or a quantile: the argument, over terms and its one measure */
    bool misspelled; /* the argument's values may be written otherwise than the rows' own are */
} BoundCall;

typedef struct Analysis {
    const Request *request;
    /* By input: the Columns of the synopsis that the request uses. */
    const Column *columns[FIRST_JOINED_INPUT];
    unsigned group_columns;
    Dimension groups, *axes[KDE_MAX_DIMS];
    List *clauses, *keys; /* Formulas over terms; the clauses are those that span dimensions */
    List *calls, *passes;
    int row_count_call;                 /* the place of the count that tells whether a group exists */
    List *conditions, *key_expressions; /* over inputs; the conditions include the calls' filters */
    uint32 unspelled; /* a bit for each input that has been checked for having no known spelling */
    int input_count;
    bool uncovered;       /* the request uses a column that the synopsis lacks */
    const char *obstacle; /* or has some other */
    const char *remedy;   /* for the obstacle, if building another synopsis is none */
} Analysis;

/* The synopsis may be a descendant's. Check `uncovered` and `obstacle` in the result. */
Analysis *analyse(const Request *request, const StoredSynopsis *stored);
/* The plain Columns of the table that the request uses. */
List *request_columns(const Request *request);
/* Every expression of the request. */
List *request_expressions(const Request *request);

static inline int measure_place(const Pass *pass, int column)
{
    int place = 0;

    while (place < pass->measure_count && pass->columns[place] != column)
        place++;
    return place;
}

#endif
