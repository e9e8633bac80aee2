/* A synopsis as users see it: one table's, added up over its descendants. */
#ifndef KDE_LISTING_H
#define KDE_LISTING_H

#include "catalog/catalog.h"

typedef struct Totals {
    int64 rows, points, bytes;
    const char *method;
    ArrayType *bandwidth;  /* of the largest table; NULL if there is none */
    TimestampTz built_at;  /* the oldest */
    double stale_fraction; /* negative if unknown */
    bool sampled;
} Totals;

/* Needs the cache. */
Totals synopsis_totals(Oid relid, const Recipe *recipe);
/* Every table that has a row in the catalog. */
List *tables_with_synopses(Snapshot snapshot);

#endif
