/* What EXPLAIN, kdeaqp.report and kde_explain say of a statement's lookups, or of one. */
#ifndef KDE_INSTRUMENTATION_H
#define KDE_INSTRUMENTATION_H

#include "executor/plans.h"
#include "query/request/reply.h"

typedef struct Summary {
    MemoryContext memory;
    bool describes; /* otherwise only `estimated` and `changed_table` are kept */
    bool estimated;
    Oid changed_table; /* that a refresh would help */
    List *synopses;    /* their labels */
    bool partitioned, grouped;
    int tables;
    TimestampTz built_at; /* the oldest */
    int64 new_rows;
    double changed_rows;
    double widest;   /* an interval's margin, as a share of its value */
    List *intervals; /* as text, of each call in the first group */
} Summary;

Summary new_summary(bool describes);
void summarise_reply(Summary *summary, const Request *request, const Reply *reply);
void summarise_outcome(Summary *summary, const Request *request, int call, const Outcome *outcome);
/* For an aggregation that has not been looked up: the synopsis that it would use. */
void summarise_foreseen(Summary *summary, const Aggregation *aggregation);
/* The same for a statement that has made no lookup, as under LIMIT 0. */
void name_unused_synopses(Summary *summary, const Statement *statement);
/* NULL if there are none. */
char *synopses_of_summary(const Summary *summary);
/* Zero is kept for answers that are exact to the last digit. */
double widest_percentage(const Summary *summary);

/* `refusal` is NULL if the lookups served, or have not run. */
void explain_summary(const Summary *summary, bool has_run, const char *refusal, ExplainState *output);
/* A line at the level of kdeaqp.report. */
void report_served(const Summary *summary);
void report_exact_plan(const char *reason);
/* For an approx_ call. */
void notice_exact_scan(Refusal refusal);

#endif
