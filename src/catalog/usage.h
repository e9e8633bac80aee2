/*
 * What connections share about the use of each table's synopses: the statements that they have served, and
 * when the worker may next attend to them. A restart loses it.
 */
#ifndef KDE_USAGE_H
#define KDE_USAGE_H

#include "pg/compat.h"

#include "datatype/timestamp.h"

#define USAGE_REASON_BYTES 220

/* It outlasts the worker, which comes and goes. */
typedef struct Backoff {
    TimestampTz rests_until;     /* after any work, so that the worker takes only a share of a core */
    TimestampTz next_rebuild_at; /* after a failure */
    int failures;                /* in a row */
} Backoff;

typedef struct Usage {
    Oid database, relid;
    int64 served, fell_back;
    TimestampTz last_used; /* 0 if never */
    char last_reason[USAGE_REASON_BYTES];
    Backoff backoff;
} Usage;

/* Sets up the shared memory, which cannot be done in parallel mode. Without it nothing is counted. */
void prepare_usage(void);
/* With no reason, the statement was served. */
void count_usage(Oid relid, const char *reason);
Usage read_usage(Oid relid);
void set_backoff(Oid relid, Backoff backoff);

#endif
