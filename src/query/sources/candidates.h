/* Chooses the synopses that may serve a request. All of this needs the cache. */
#ifndef KDE_CANDIDATES_H
#define KDE_CANDIDATES_H

#include "catalog/cache.h"
#include "query/conditions/analysis.h"
#include "query/request/refusal.h"

/* The tables that hold the request's rows. */
const List *request_leaves(const Request *request);
/* The StoredSynopsis synopses that may have the request's columns, the most accurate first. */
List *candidate_synopses(const Request *request);
/* A table's own synopsis that has the analysis's columns in the same roles, with their places; or NULL. */
const StoredSynopsis *synopsis_of_leaf(const Analysis *analysis, const StoredSynopsis *chosen, Oid leaf,
                                       int *places);

/* Refusals, allocated in the current context. */
Refusal check_request_access(const Request *request);
Refusal no_synopsis(const Request *request, Oid leaf);
Refusal copy_refusal(Refusal refusal, MemoryContext memory);

#endif
