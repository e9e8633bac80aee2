/* Reads one table's rows and makes the segments of its synopsis. */
#ifndef KDE_SEGMENT_BUILD_H
#define KDE_SEGMENT_BUILD_H

#include "building/table_scan.h"
#include "catalog/catalog.h"

#include "synopsis/building/builder.h"

/* Returns a list of Built, which is never empty. Runs in the table owner's scope. */
List *build_segments(Relation table, TableScan *scan, const Recipe *recipe, Remarks *remarks);

#endif
