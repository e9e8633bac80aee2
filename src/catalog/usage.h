/* Counts, across connections, the statements that each table's synopses have served. A restart loses them. */
#ifndef KDE_USAGE_H
#define KDE_USAGE_H

#include "pg/compat.h"

#include "datatype/timestamp.h"

#define USAGE_REASON_BYTES 220

typedef struct Usage {
    Oid database, relid;
    int64 served, fell_back;
    TimestampTz last_used; /* 0 if never */
    char last_reason[USAGE_REASON_BYTES];
} Usage;

/* Sets up the shared memory, which cannot be done in parallel mode. Without it nothing is counted. */
void prepare_usage(void);
/* With no reason, the statement was served. */
void count_usage(Oid relid, const char *reason);
Usage read_usage(Oid relid);

#endif
