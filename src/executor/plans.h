/* What the planner hands to the plan nodes. A plan may be copied, so these are packed into node trees. */
#ifndef KDE_PLANS_H
#define KDE_PLANS_H

#include "query/request/request.h"

#include "nodes/plannodes.h"

/* What one aggregation asks of one table, in a request's terms. */
typedef struct Aggregation {
    Oid relid;
    bool pruned; /* `leaves` lists the tables to use */
    bool grouped, partial, absence_matters;
    int joined_count;
    int source_param; /* for partial aggregates: the executor's parameter that points to them */
    double exact_cost;
    List *leaves, *clauses, *keys, *sort_operators, *aggregates;
    List *nulls_first;   /* places among the keys */
    List *with_interval; /* places among the aggregates */
    List *scanned_keys;  /* places of the keys that the node's own rows begin with */
} Aggregation;

List *pack_aggregation(const Aggregation *aggregation);
Aggregation unpack_aggregation(const List *packed);
/* `aggregation` must outlive the request. */
Request request_of(const Aggregation *aggregation);

/* A statement with plain aggregates that synopses may serve. */
typedef struct Statement {
    PlannedStmt *served;
    Query *untouched;   /* planned if the statement falls back */
    List *aggregations; /* the plain ones, packed */
    int cursor_options;
    /* The served plan reads so much besides that it may not be thrown away, so every row must be certain: */
    bool is_costly;
    double cost_limit; /* of the exact plan, if that stops before it has run its aggregations; or 0 */
    bool has_presence; /* the served plan's rows end in a Presence */
    int row_limit;     /* of its LIMIT; 0 if that is not known, and INT_MAX without one */
} Statement;

List *pack_statement(const Statement *statement);
/* As opposed to a packed Aggregation. */
bool is_packed_statement(const List *packed);
Statement unpack_statement(const List *packed);

#endif
