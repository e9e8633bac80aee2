/* The queries that a build runs against one table. They see the active snapshot. */
#ifndef KDE_TABLE_SCAN_H
#define KDE_TABLE_SCAN_H

#include "pg/column.h"

#include "synopsis/building/summary.h"

typedef struct TableScan {
    Oid relid;
    const List *columns, *group_by; /* Columns */
    const Column *append_key;
    const char *after; /* with an append key: only rows past this value */
    bool pull_rows;    /* from a foreign table whose server cannot run the aggregates */
} TableScan;

/* The arguments of TABLESAMPLE kde_blocks. With no pages, the table is read plainly. */
typedef struct BlockChoice {
    int64 blocks, pages;
    double row_share;
    uint64 seed;
} BlockChoice;

/* `sample` is empty on entry, and gives the shape, the limit and the seed. */
void scan_pilot(const TableScan *scan, BlockChoice choice, Sample *sample);
void scan_summary(const TableScan *scan, BlockChoice choice, Layout *layout, Summary *summary);
/* The greatest append key as text, or NULL. */
char *scan_watermark(const TableScan *scan);
int64 scan_rows_at(const TableScan *scan, const char *key);
/* Whether the foreign table's server runs the aggregates; if not, a NOTICE says why. */
bool shard_can_summarise(const TableScan *scan, const Shape *shape);

#endif
