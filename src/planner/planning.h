/* What the planner learns of one statement that the client sent with approximation on. */
#ifndef KDE_PLANNING_H
#define KDE_PLANNING_H

#include "executor/plans.h"

#include "nodes/pathnodes.h"

#include "query/request/refusal.h"

/* An aggregation that is left to the exact plan. */
typedef struct Declined {
    Oid relid; /* InvalidOid if it reads no table */
    Refusal refusal;
    bool has_synopsis;
    bool has_approx; /* it has an approx_ call */
} Declined;

/* What one call of PostgreSQL's planner has found. Blocks are numbered as in blocks.h. */
typedef struct Findings {
    List *aggregations;                /* packed, of the plain aggregates that are served */
    List *served_paths, *served_roots; /* one for each */
    Bitmapset *served;                 /* blocks that are served, and could give estimates */
    Bitmapset *unserved;               /* blocks that were to give estimates, and are not served */
    double exact_cost;                 /* of the served aggregations */
    bool may_stop_early;               /* an exact plan can give some groups at a small share of that cost */
    bool looks_up_late;                /* a parameter is known only once other parts of the plan have run */
    List *declined;
    List *requests; /* for advice: of every aggregation that a synopsis could serve */
} Findings;

typedef struct Planning {
    bool collects;         /* for advice, which leaves no trace in kde_stats */
    const char *obstacle;  /* why plain aggregates may not be served at all, or NULL */
    bool may_serve;        /* the query that is being planned is a copy */
    Bitmapset *estimating; /* the blocks of that copy that give estimates */
    bool forgoes_workers;  /* that the exact plan may have */
    Findings found;
} Planning;

/* NULL unless the planner is working on such a statement. */
Planning *current_planning(void);
/* Returns the one before. */
Planning *set_current_planning(Planning *planning);
/* The first aggregation of a table that was declined, or NULL. */
const Declined *first_declined(const Planning *planning);
/* Counts it, and tells whoever called an approx_ aggregate. */
void announce_declined(const Declined *declined);

#endif
