/* Follows estimates out of the aggregates that a synopsis gives, and through further ones and windows. */
#ifndef KDE_FOLLOW_AGGREGATE_H
#define KDE_FOLLOW_AGGREGATE_H

#include "planner/follow_expression.h"

/* Each is as follow_value is. */
Node *follow_aggregate_of_rows(Aggref *aggregate, Level *level);
Node *follow_window(WindowFunc *window, Level *level);
/* count(*), as the level's synopsis estimates it. */
Expr *estimated_row_count(const Level *level);

#endif
