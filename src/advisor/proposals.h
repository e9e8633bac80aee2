/* The synopses that a planned query lacks, as kde_advise and kde_explain both propose them. */
#ifndef KDE_PROPOSALS_H
#define KDE_PROPOSALS_H

#include "catalog/catalog.h"
#include "planner/planning.h"

/* A synopsis to propose, and the queries that want it. */
typedef struct Proposal {
    Oid relid;
    Definition *definition;
    double combinations; /* of its groups */
    /* Set for kde_advise: */
    Bitmapset *queries; /* their places in the workload */
    double weight;      /* the sum of theirs */
} Proposal;

/* Each estimate reads a sample of the table, and many queries have the same groups. Starts as zeros. */
typedef struct CombinationCache {
    List *entries;
} CombinationCache;

double cached_combinations(CombinationCache *cache, Oid relid, const List *group_by);

/* A Proposal for each request that lacks a synopsis, where one could be built that would serve it. */
List *propose_synopses(const Planning *planning, CombinationCache *cache);
/*
 * Makes one table's Proposals ready to be built: each gets some axis or group, and keeps the measures of any
 * synopsis that it would replace. Returns the bytes of the readable synopses that would stay.
 */
double complete_proposals(Oid relid, const List *proposals);

#endif
