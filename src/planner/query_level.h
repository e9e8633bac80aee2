/*
 * What the steps of interval propagation share: the query that is being rewritten, and the conversions
 * between its plain values and its estimates.
 */
#ifndef KDE_QUERY_LEVEL_H
#define KDE_QUERY_LEVEL_H

#include "intervals/operations.h"

#include "nodes/parsenodes.h"

/* One query of the statement, while it is being rewritten. */
typedef struct QueryLevel {
    Query *query;
    struct QueryLevel *outer;
    struct Propagation *propagation;
    Oid estimate_type;
    bool gives_estimates; /* its aggregates come from a synopsis */
    /* Of the expression that is being rewritten: */
    bool in_join_condition;
    bool is_of_group; /* and not of a single row */
    /* Rewrites a sublink's query in place. */
    void (*propagate_sublink)(SubLink *sublink, struct QueryLevel *level);
} QueryLevel;

QueryLevel *level_above(QueryLevel *level, Index levels_up);
bool is_estimate(const QueryLevel *level, const Node *value);
/* These take a rewritten value. `type` is the one that it had before. */
Node *as_exact(const QueryLevel *level, Node *value, Oid type);
Node *as_estimate(const QueryLevel *level, Node *value);
/* For what only asks whether it is NULL. It falls back unless that is certain. */
Node *as_null_test_operand(Node *estimate, Oid type);

/* A node's arguments, after each has been rewritten. */
typedef struct Operands {
    const QueryLevel *level;
    List *values, *types;
    bool has_estimate;
} Operands;

/* Their values, each as_exact. */
List *exact_operands(const Operands *operands);

#endif
