/* Builds the synopses of a table and its descendants. */
#ifndef KDE_BUILD_H
#define KDE_BUILD_H

#include "maintenance/family.h"
#include "maintenance/segment_build.h"

/* Builds a list of Definitions on each table of a locked family, in one scan of each. */
void build_family(const List *family, const List *definitions);

/* One table's turn in a build or a refresh. */
typedef struct Visit {
    Oid relid;
    Relation table;
    Stamp *stamp; /* with no columns */
    BuildSnapshot *build_snapshot;
    TimestampTz began;
    const pg_tz *zone;
    MemoryContext memory, caller;
    OwnerScope scope;
} Visit;

Visit begin_visit(Oid relid);
void end_visit(const Visit *visit);
Order *place_order(const Visit *visit, const Definition *definition);
Stamp *stamp_for(const Visit *visit, const Definition *definition, List **inputs);
void store_segments(const Visit *visit, StoredSynopsis *stored, Stamp *stamp, const List *segments);
void rebuild(const Visit *visit, const List *definitions);

#endif
