/* A synopsis as users see it: one table's, added up over its descendants. */
#ifndef KDE_KDE_LIST_H
#define KDE_KDE_LIST_H

#include "catalog/catalog.h"

typedef struct Listed {
    int64 rows, points, bytes;
    const char *method;
    ArrayType *bandwidth;             /* of the largest table; NULL if there is none */
    TimestampTz built_at, checked_at; /* the oldest */
    double stale_fraction;            /* negative if unknown */
    bool sampled;
} Listed;

/* Needs the cache, and waits for no lock. */
Listed list_over_family(Oid relid, const Definition *definition);

#endif
