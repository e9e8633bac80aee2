/*
 * Propagates intervals through expressions. A node that can take an interval is replaced by an operation on
 * estimates. Anywhere else the estimate is asked for its exact value, and the statement falls back if there
 * is none. So a node that nobody has thought of costs an answer, and cannot make one wrong.
 */
#ifndef KDE_PROPAGATE_EXPRESSION_H
#define KDE_PROPAGATE_EXPRESSION_H

#include "planner/query_level.h"

/* The result has the node's own type, or is an estimate of it. Each node is to be rewritten once. */
Node *propagate_value(Node *node, QueryLevel *level);
/* The result has the node's own type. Any part of a query may be passed. */
Node *propagate_to_exact(Node *node, void *level);
/* The same for a condition, for which NULL is as good as false. */
Node *propagate_condition(Node *node, QueryLevel *level);
Operands propagate_operands(const List *arguments, QueryLevel *level);

#endif
