/* Lists the synopses that may serve a request. All of this runs inside with_cache. */
#ifndef KDE_CANDIDATES_H
#define KDE_CANDIDATES_H

#include "catalog/cache.h"
#include "query/conditions/analysis.h"

/* The tables that hold the request's rows. */
const List *request_leaves(const Request *request);
/* The StoredSynopses that may have the request's columns, the most accurate first. */
List *candidate_synopses(const Request *request);

/* By input: its place among a synopsis's axes and measures, or among its group columns. */
typedef struct Places {
    int of_input[FIRST_JOINED_INPUT];
} Places;

/*
 * A table's own synopsis that has the inputs in the roles that they have in the chosen one, or NULL.
 * Partitions may have been built one by one, and need not agree on anything else.
 */
const StoredSynopsis *synopsis_of_leaf(const Inputs *inputs, const StoredSynopsis *chosen, Oid leaf,
                                       Places *places);

#endif
