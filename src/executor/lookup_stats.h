/* What EXPLAIN, kdeaqp.report and kde_explain say of a statement's lookups, or of one. */
#ifndef KDE_LOOKUP_STATS_H
#define KDE_LOOKUP_STATS_H

#include "executor/plans.h"
#include "query/request/reply.h"

typedef struct LookupStats {
    MemoryContext memory;
    bool describes; /* otherwise only `estimated` and `changed_table` are kept */
    bool estimated;
    Oid changed_table; /* that a refresh would help */
    List *synopses;    /* their labels */
    bool partitioned, grouped;
    int tables;
    TimestampTz built_at; /* the oldest */
    int64 new_rows, logged_changes;
    double changed_rows;
    double widest;   /* an interval's margin, as a share of its value */
    List *intervals; /* as text, of each call in the first group */
} LookupStats;

LookupStats new_lookup_stats(bool describes);
void record_reply(LookupStats *stats, const Request *request, const Reply *reply);
void record_outcome(LookupStats *stats, const Request *request, int call, const Outcome *outcome);
/* For an aggregation that has not been looked up: the synopsis that it would use. */
void record_foreseen(LookupStats *stats, const Aggregation *aggregation);
/* The same for a statement that has made no lookup, as under LIMIT 0. */
void name_unused_synopses(LookupStats *stats, const Statement *statement);
/* NULL if there are none. */
char *used_synopses_text(const LookupStats *stats);
/* Zero is kept for answers that are exact to the last digit. */
double widest_percentage(const LookupStats *stats);

/* `refusal` is NULL if the lookups served, or have not run. */
void explain_lookup_stats(const LookupStats *stats, bool has_run, const char *refusal, ExplainState *output);
/* A line at the level of kdeaqp.report. */
void report_served(const LookupStats *stats);
void report_exact_plan(const char *reason);
/* For an approx_ call. */
void notice_exact_scan(Refusal refusal);

#endif
