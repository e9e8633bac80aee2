/* Makes expression nodes as the parser would. */
#ifndef KDE_MAKE_NODES_H
#define KDE_MAKE_NODES_H

#include "pg/compat.h"

#include "access/stratnum.h"
#include "nodes/primnodes.h"

Const *make_value(Oid type, NullableDatum value);
Expr *make_null_test(Expr *value, NullTestType type);
/* Compares as SQL would, casting either side; NULL if SQL could not. */
Expr *make_comparison(Expr *left, int strategy, Expr *right);

/* A NULL with the value's type, typmod and collation. */
Node *make_null_like(const Node *value);
/* An entry with no name for each expression, which is not copied. */
List *make_target_list(const List *expressions);
/* A call with no arguments yet, as the parser would make it. */
Aggref *make_aggregate(Oid function, Oid result_type);
void set_aggregate_arguments(Aggref *aggregate, const List *arguments);

#endif
