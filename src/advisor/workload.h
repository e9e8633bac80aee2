/* The queries that kde_advise is to serve: those that it was given, or those in pg_stat_statements. */
#ifndef KDE_WORKLOAD_H
#define KDE_WORKLOAD_H

#include "pg/compat.h"

#include "nodes/pg_list.h"

typedef struct WorkloadQuery {
    const char *text;
    double weight;
} WorkloadQuery;

typedef struct Workload {
    List *queries;       /* WorkloadQuerys */
    double fewest_pages; /* a smaller table is not worth advice */
} Workload;

/* All weigh the same. A NULL among the texts is passed over. */
Workload given_workload(const List *texts);
/* The statements of this database that look like aggregations and took longest, weighted by that time. */
Workload recorded_workload(void);

#endif
