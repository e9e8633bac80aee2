/*
 * kde_advise: the few synopses that would serve the most of a workload. Each query is planned, and proposes
 * what it lacks. Proposals with similar groups are merged, and each table keeps the weightiest that fit.
 */
#ifndef KDE_ADVISE_WORKLOAD_H
#define KDE_ADVISE_WORKLOAD_H

#include "advisor/proposals.h"
#include "advisor/workload.h"

/*
 * Returns Proposals, table by table. max_bytes is for each table, with the synopses that it keeps; 0 is the
 * default. A query that cannot be planned is passed over with a NOTICE.
 */
List *advise_workload(const Workload *workload, int64 max_bytes);

#endif
