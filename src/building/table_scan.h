/* The queries that a build runs against one table. They see the active snapshot. */
#ifndef KDE_TABLE_SCAN_H
#define KDE_TABLE_SCAN_H

#include "pg/column.h"

#include "storage/itemptr.h"

#include "synopsis/storing/stream.h"

typedef struct TableScan {
    Oid relid;
    const ItemPointerData *rows; /* only these, if it is set */
    size_t row_count;
    bool pull_rows; /* from a foreign table whose server cannot run the aggregates */
} TableScan;

/* The arguments of TABLESAMPLE kde_blocks. With no pages, the table is read plainly. */
typedef struct BlockChoice {
    int64 blocks, pages;
    double row_share;
    uint64 seed;
} BlockChoice;

/* A call of kde_pilot, kde_scan or kde_census. */
typedef struct AggregateCall {
    const char *aggregate;
    Bytes instructions;
    List *columns;
    Bytes result; /* no data if there was no row */
} AggregateCall;

int64 count_rows_in(const TableScan *scan, BlockChoice choice);
/* Runs a list of AggregateCalls in one scan. */
void scan_table(const TableScan *scan, BlockChoice choice, const List *calls);
/* Whether a foreign table's server runs the call's aggregate. */
bool shard_runs(const TableScan *scan, AggregateCall call);
void notice_pulling_rows(Oid relid);

#endif
