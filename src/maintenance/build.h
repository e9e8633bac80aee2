/* Builds the synopses of a family, one table at a time, and stores them. */
#ifndef KDE_BUILD_H
#define KDE_BUILD_H

#include "maintenance/family.h"
#include "maintenance/synopsis_spec.h"
#include "pg/privileges.h"

/* Builds a list of Definitions on each table of a locked family. Those that read every row share a scan. */
void build_family(const List *family, const List *definitions);
/* Deletes what temporary tables have left behind. */
void purge_orphans(void);

/* One table's turn in a build or a refresh. The rest of this file is the steps that those share. */
typedef struct TableBuild {
    Oid relid;
    Relation table;
    Stamp *stamp; /* with no columns */
    BuildSnapshot *build_snapshot;
    TimestampTz began;
    const pg_tz *zone; /* the session's, from before the settings were fixed */
    MemoryContext memory, caller;
    OwnerScope scope;
} TableBuild;

/* Between these, work runs as the table's owner, under one snapshot, in memory that is freed at the end. */
TableBuild begin_table_build(Oid relid);
void end_table_build(const TableBuild *build);

SynopsisSpec *make_spec(const TableBuild *build, const Definition *definition);
/* The table's stamp, signed for the plain columns behind the definition. Sets `*inputs` to their names. */
Stamp *stamp_for(const TableBuild *build, const Definition *definition, List **inputs);
/* Adds a list of NewSegments to the synopsis. */
void store_segments(const TableBuild *build, StoredSynopsis *stored, Stamp *stamp, const List *segments);
/* Builds a list of Definitions, in place of the synopses that the table has for them. */
void build_table(const TableBuild *build, const List *definitions);

#endif
