/* Adds the rows that no synopsis holds, from the table or from its log, and notes those that have gone. */
#ifndef KDE_READ_TABLE_H
#define KDE_READ_TABLE_H

#include "query/reading/segment_view.h"

#include "access/relscan.h"

/*
 * What is held while rows are read. An expression may fail on one, and that error is caught with no
 * subtransaction, so whoever catches it must close this.
 */
typedef struct OpenTable {
    Relation table;
    TupleTableSlot *slot;
    TableScanDesc scan;
} OpenTable;

/*
 * The source's logged changes or new rows, or all its rows if it has no synopsis. `open` starts and ends
 * zeroed.
 */
void read_table(const Reading *reading, const Source *source, OpenTable *open, Partials *partials);
void close_table(OpenTable *open);

#endif
