/* Follows estimates out of the aggregates that a synopsis gives, and through further ones and windows. */
#ifndef KDE_PROPAGATE_AGGREGATE_H
#define KDE_PROPAGATE_AGGREGATE_H

#include "planner/propagate_expression.h"

/* Each is as propagate_value is. */
Node *propagate_aggregate_of_rows(Aggref *aggregate, QueryLevel *level);
Node *propagate_window(WindowFunc *window, QueryLevel *level);
/* count(*), as the level's synopsis estimates it. */
Expr *estimated_row_count(const QueryLevel *level);

#endif
