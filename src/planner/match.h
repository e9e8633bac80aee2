/* Puts the parts of an aggregation into a request's terms, for one of the tables that it reads. */
#ifndef KDE_MATCH_H
#define KDE_MATCH_H

#include "executor/plans.h"
#include "planner/grouping.h"

typedef struct Matcher {
    const RelOptInfo *table;
    bool trusts_not_null; /* the table's own constraints hold for all its parts */
    bool plain;           /* the grouping has_plain */
    Aggregation aggregation;
    List *parameters; /* in the planner's terms */
    const char *obstacle;
} Matcher;

Matcher new_matcher(PlannerInfo *root, const RelOptInfo *table, const Grouping *grouping);
bool is_table_column(const Matcher *matcher, const Node *node);
/* Whether the expression needs nothing but the table's row and parameters. */
bool is_table_expression(const Matcher *matcher, Node *node);
/* These two are for such expressions. The second returns the key's place. */
void match_clause(Matcher *matcher, Node *clause);
int match_key(Matcher *matcher, Node *key);
/* Adds the next call, and returns the values that it takes from the joined row. */
List *match_aggregate(Matcher *matcher, const Aggref *aggregate);
/* With its own type, where it has been marked to give an estimate. */
Aggref *unmarked_aggregate(const Aggref *aggregate);
/*
 * For a grouping by the table's own expressions, with an order and no further keys, whose rows the lookup
 * makes itself.
 */
void match_whole_grouping(Matcher *matcher, const Grouping *grouping);

#endif
