/*
 * Rewrites expressions so that an estimate goes only where its interval can follow. Where it can, the node is
 * replaced by an operation on estimates. Anywhere else the estimate is asked for its exact value, which gives
 * up if there is none. So a node that nobody has thought of costs an answer, and cannot make one wrong.
 */
#ifndef KDE_PROPAGATE_EXPRESSION_H
#define KDE_PROPAGATE_EXPRESSION_H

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
/* The result has the node's own type, or is an estimate of it. Each node is to be rewritten once. */
Node *propagate_value(Node *node, QueryLevel *level);
/* The result has the node's own type. Any part of a query may be passed. */
Node *propagate_to_exact(Node *node, void *level);
/* The same for a condition, for which NULL is as good as false. */
Node *propagate_condition(Node *node, QueryLevel *level);
/* These take a rewritten value, and the type that it had. */
Node *as_exact(const QueryLevel *level, Node *value, Oid type);
Node *as_estimate(const QueryLevel *level, Node *value);
/* For what only asks whether it is NULL. It gives up unless that is certain. */
Node *null_or_value(Node *estimate, Oid type);

/* A node's arguments, after each has been followed. */
typedef struct Operands {
    const QueryLevel *level;
    List *values, *types;
    bool has_estimate;
} Operands;

Operands propagate_operands(const List *arguments, QueryLevel *level);
List *exact_operands(const Operands *operands);

#endif
