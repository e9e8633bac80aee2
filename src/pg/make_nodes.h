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

#endif
