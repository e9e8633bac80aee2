/* The executor's node. It looks up every result row at once, or else starts the exact plan. */
#ifndef KDE_LOOKUP_SCAN_H
#define KDE_LOOKUP_SCAN_H

#include "planner/joins.h"

#include "nodes/extensible.h"

extern const CustomScanMethods lookup_scan_methods;

typedef struct LookupState {
    CustomScanState scan;
    int flags;
    Aggregation aggregation;
    Request request;
    bool plain;
    List *tables; /* held open, so that DDL sees that they are in use */
    List *bounds; /* ExprStates */
    ExprContext *per_lookup;
    JoinRun join;
    PlanState *exact;
    struct Verdict *verdict;
    /* The reply holds until the node is rescanned with other parameters. A plain one that is refused stays
     * so. */
    Reply reply;
    bool has_reply, started, counted;
    int next_row;
    int64 exact_runs;
    int first_column; /* among the aggregates of all the statement's lookups */
    int *ranks;       /* of each row's value in its column, while the statement is being tried */
} LookupState;

void run_lookup(LookupState *state);

#endif
