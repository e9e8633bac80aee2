/* One table's turn in a build, a fold or a refresh, and the steps that those share. */
#ifndef KDE_TABLE_BUILD_H
#define KDE_TABLE_BUILD_H

#include "maintenance/synopsis_spec.h"
#include "pg/privileges.h"
#include "tracking/logged_changes.h"

typedef struct LazyChanges LazyChanges;

typedef struct TableBuild {
    Oid relid;
    Relation table;
    Stamp *stamp; /* with no columns */
    BuildSnapshot *build_snapshot;
    TimestampTz began;
    const pg_tz *zone; /* the session's, from before the settings were fixed */
    LazyChanges *logged;
    MemoryContext memory, caller;
    OwnerScope scope;
} TableBuild;

/* Between these, work runs as the table's owner, under one snapshot, in memory that is freed at the end. */
TableBuild begin_table_build(Oid relid);
void end_table_build(const TableBuild *build);

/* As of the build's snapshot. They are read when they are first needed. */
const LoggedChanges *logged_changes_of(const TableBuild *build);
/* Whether those are all that a resolved synopsis lacks. */
bool is_tracked(const TableBuild *build, const StoredSynopsis *stored);

SynopsisSpec *make_spec(const TableBuild *build, const Definition *definition);
/* The table's stamp, signed for the plain columns behind the definition. Sets `*inputs` to their names. */
Stamp *stamp_for(const TableBuild *build, const Definition *definition, List **inputs);
/* Adds a list of NewSegments to the synopsis. */
void store_segments(const TableBuild *build, StoredSynopsis *stored, Stamp *stamp, const List *segments);
/* Builds a list of Definitions, in place of the synopses that the table has for them. */
void build_table(const TableBuild *build, const List *definitions);

#endif
