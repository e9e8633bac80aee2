/* The server's statistics counters, read afresh, with the evidence that they have run without a break. */
#ifndef KDE_COUNTERS_H
#define KDE_COUNTERS_H

#include "catalog/build_snapshot.h"

typedef struct Activity {
    int64 inserted, updated, deleted, pages;
} Activity;

/* This connection's changes count at once; others' when they report them. */
Activity table_activity(Relation table);
/* By one of the server's pg_stat_get_ functions of a table. */
int64 read_counter(PGFunction function, Oid relid);
/* Remembered until the next counters_begin. */
Epoch counters_epoch(void);
/* Call before reading the counters for a statement. */
void counters_begin(void);

#endif
