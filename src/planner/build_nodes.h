/* Makes the nodes that several steps of the planner need. */
#ifndef KDE_BUILD_NODES_H
#define KDE_BUILD_NODES_H

#include "pg/compat.h"

#include "nodes/primnodes.h"

/* A NULL with the value's type, typmod and collation. */
Node *make_null_like(const Node *value);
/* An entry with no name for each expression, which is not copied. */
List *make_target_list(const List *expressions);
/* A call with no arguments yet, as the parser would make it. */
Aggref *make_aggregate(Oid function, Oid result_type);
void set_aggregate_arguments(Aggref *aggregate, const List *arguments);

#endif
