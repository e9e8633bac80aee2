/*
 * Runs a statement's served plan to its end, in an executor and a subtransaction of its own, before the
 * client sees a row. Whatever goes wrong there leaves nothing behind.
 */
#ifndef KDE_SERVED_RUN_H
#define KDE_SERVED_RUN_H

#include "executor/lookup_stats.h"

#include "executor/execdesc.h"
#include "utils/tuplestore.h"

typedef struct ServedRun {
    const Statement *statement;
    const char *text;
    ParamListInfo parameters;
    QueryEnvironment *environment;
    int instrument_options;
    bool keeps_rows; /* otherwise it only finds out whether they would be served */
    bool may_go_back;
    TupleDesc description; /* of the rows, in the statement's own types */
    /* Results: */
    Tuplestorestate *rows;
    LookupStats stats;
    List *instrumentation; /* of the plan's nodes, if there are instrument_options */
} ServedRun;

/* A cursor's plan is not made again when the extension is dropped, and its type and functions with it. */
bool is_planned_with(const Statement *statement, Oid catalog);
/* NULL, or why the exact plan must run. There are then no rows. */
const char *run_served_plan(ServedRun *run);
/* Under EXPLAIN's current node. */
void explain_served_plan(const ServedRun *run, ExplainState *output);
/* The same for any started plan. */
void explain_inner_plan(const char *label, QueryDesc *query, ExplainState *output);

#endif
