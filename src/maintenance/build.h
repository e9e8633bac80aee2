/* Builds the synopses of a table and its descendants. */
#ifndef KDE_BUILD_H
#define KDE_BUILD_H

#include "maintenance/family.h"
#include "maintenance/segment_build.h"

/* Builds a list of Definitions on each table of a locked family, in one scan of each. */
void build_family(const List *family, const List *definitions);

/* One table's turn in a build or a refresh. */
typedef struct TableBuild {
    Oid relid;
    Relation table;
    Stamp *stamp; /* with no columns */
    BuildSnapshot *build_snapshot;
    TimestampTz began;
    const pg_tz *zone;
    MemoryContext memory, caller;
    OwnerScope scope;
} TableBuild;

TableBuild begin_table_build(Oid relid);
void end_table_build(const TableBuild *build);
SynopsisSpec *make_spec(const TableBuild *build, const Definition *definition);
Stamp *stamp_for(const TableBuild *build, const Definition *definition, List **inputs);
void store_segments(const TableBuild *build, StoredSynopsis *stored, Stamp *stamp, const List *segments);
void rebuild(const TableBuild *build, const List *definitions);

#endif
