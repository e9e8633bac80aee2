/*
 * Rewrites a request's expressions over the columns of one synopsis. Each column, or stored expression,
 * becomes an input of the evaluator, and each parameter that is known becomes a constant.
 */
#ifndef KDE_INPUTS_H
#define KDE_INPUTS_H

#include "catalog/catalog.h"
#include "query/conditions/evaluation.h"
#include "query/request/request.h"

/* What a request uses of a synopsis. */
typedef struct Inputs {
    const Column *columns[FIRST_JOINED_INPUT]; /* by input; NULL for those that are not used */
    int axis_count;         /* of the synopsis, whose measures are the inputs after those */
    unsigned group_columns; /* a bit for each that is used */
} Inputs;

/* Why a synopsis that has the request's columns cannot answer it all the same. */
typedef struct Obstacle {
    const char *reason; /* NULL if it can */
    const char *remedy; /* NULL if building another synopsis is one */
} Obstacle;

typedef struct Binder {
    const Request *request;
    const StoredSynopsis *stored;
    bool has_expressions; /* that the request's own may match */
    /* From the expressions so far: */
    Inputs inputs;
    bool uncovered; /* one uses a column that the synopsis lacks */
    Obstacle *obstacle;
} Binder;

/* The synopsis may be that of a descendant of the request's table. */
Binder start_binding(const Request *request, const StoredSynopsis *stored, Obstacle *obstacle);
Expr *bind_inputs(Binder *binder, Expr *expression);

#endif
