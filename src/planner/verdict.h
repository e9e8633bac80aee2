/*
 * Decides once, for a whole statement, whether its plain aggregates may be estimates. Exact lookups need no
 * check. Otherwise the plan above them is tried several times, with each estimate at one end of its interval,
 * and is served only if the rows stay the same and every value stays within max_error.
 */
#ifndef KDE_VERDICT_H
#define KDE_VERDICT_H

#include "planner/lookup_scan.h"

#include "executor/execdesc.h"
#include "lib/ilist.h"

typedef struct Verdict {
    dlist_node link;
    MemoryContextCallback unlink;
    EState *estate;
    List *lookups; /* LookupStates with plain aggregates */
    bool reached;
    bool wanted; /* the rows go to a client that has approximation on */
    bool accepts_estimates;
} Verdict;

/* The verdict of the lookup's statement, which is reached before the statement runs. */
Verdict *join_verdict(LookupState *state);
/* For a started statement. NULL if it has no plain lookup. */
Verdict *reach_verdict(QueryDesc *query, bool wanted);
/* Gives the lookup a reply that it may serve, or a refusal. */
void settle_plain_lookup(LookupState *state);
/* The first reason that a lookup was refused for, or else NULL and what the statement is served from. */
const char *describe_verdict(const Verdict *verdict, const char **source);
/* The largest half-width among a reply's intervals, as a share of its estimate. */
double widest_interval(const LookupState *state);

/* draws.c. Outside a trial, these give the estimates themselves. */
bool is_trial(const EState *estate);
bool row_is_drawn(const LookupState *state, int row);
NullableDatum drawn_value(const LookupState *state, int row, int call);
/* The lookup of the statement on trial that has the same plan. */
const LookupState *original_of(const LookupState *state);
/* NULL, or why the estimates will not do. */
const char *try_statement(QueryDesc *query, const Verdict *verdict);

#endif
