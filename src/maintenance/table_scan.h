/* The queries that a build runs against one table. They see the active snapshot. */
#ifndef KDE_TABLE_SCAN_H
#define KDE_TABLE_SCAN_H

#include "pg/column.h"

#include "storage/itemptr.h"

#include "synopsis/common/stream.h"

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

#define PLAIN_SCAN ((BlockChoice){0})

/* A call of kde_pilot for a sample, of kde_scan for tree counts, or of kde_census for grid counts. */
typedef struct AggregateCall {
    const char *aggregate;
    Bytes instructions;
    List *columns;
    Bytes result; /* no data if there was no row */
} AggregateCall;

bool scans_foreign_table(const TableScan *scan);
int64 count_rows_in(const TableScan *scan, BlockChoice choice);
/* Runs a list of AggregateCalls in one scan, and sets their results. */
void scan_table(TableScan *scan, BlockChoice choice, const List *calls);

typedef enum {
    SHARD_RUNS_IT,
    SHARD_LACKS_FUNCTION,
    SHARD_NOT_ASKED /* the foreign data wrapper will not send the call */
} ShardAnswer;

/* Tries the call on a foreign table's server, without reading a row. */
ShardAnswer ask_shard_to_run(const TableScan *scan, AggregateCall call);
/* Has the aggregates run here from now on, and says so in a NOTICE. */
void start_pulling_rows(TableScan *scan, ShardAnswer why);

#endif
