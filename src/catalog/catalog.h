/*
 * The private table of synopses. A synopsis of one table is a run of segments, whose answers add up: one for
 * a full scan, one for each replicate of a block sample, and one more for each append.
 * Rows are read and written below SQL, so no grant is needed and no search_path matters. Until the extension
 * is updated, the table is version 1.0's kde_catalog, which has fewer columns.
 */
#ifndef KDE_CATALOG_H
#define KDE_CATALOG_H

#include "catalog/stamp.h"

#include "access/htup.h"
#include "datatype/timestamp.h"
#include "utils/array.h"

#include "synopsis/common/stream.h"

#define CATALOG_SCHEMA "kdeaqp_catalog"

typedef enum {
    RELEASE_1_0,
    RELEASE_1_1,
    RELEASE_1_2
} Release;

typedef enum {
    SCAN_AUTO,
    SCAN_FULL,
    SCAN_SAMPLE,
    SCAN_MODES
} ScanMode;

extern const char *const scan_mode_names[SCAN_MODES];

/* The arguments of kde_build, which a refresh repeats. */
typedef struct Definition {
    List *columns, *group_by, *measures; /* names of columns, and texts of expressions */
    char *append_key, *method;
    char *time_zone; /* of the first builder, in which grids count their days */
    int sample_size;
    ScanMode scan;
    bool calibrate;
    ArrayType *bandwidth;
    int64 seed;
    int64 max_bytes; /* 0 for no limit; a partition has its share of its parent's */
    bool soft_limit; /* the user did not set max_bytes, so a synopsis that needs more may take it */
} Definition;

typedef struct Segment {
    ItemPointerData tid;
    TransactionId xmin;
    TimestampTz built_at, checked_at;
    int64 rows;
    int32 bytes; /* 0 for a partitioned table, which has only a definition */
    bool sampled;
    ArrayType *bandwidth;
    Stamp *stamp;
    BuildSnapshot *build_snapshot;
} Segment;

typedef struct StoredSynopsis {
    Oid relid;
    int number; /* among the table's synopses */
    Definition definition;
    List *inputs; /* the names of the plain columns behind the definition, in the order of the stamp's */
    List *segments;
    int64 rows;
    /* Set by stored_resolve: */
    List *columns, *group_by, *measures; /* Columns */
} StoredSynopsis;

/* InvalidOid when the extension is not installed. */
Oid catalog_relid(void);
/*
 * For work that a statement can do without, and so must not wait for. The extension stays until the catalog
 * is unlocked, which an error also does. InvalidOid if it is gone, or locked by someone else.
 */
Oid try_lock_catalog(void);
/* Takes what that returned. */
void unlock_catalog(Oid relid);
Oid extension_schema(void);
const char *extension_schema_sql(void);
/* Whether the SQL objects have been updated to this release, or a later one. */
bool objects_are_from(Release release);
void require_updated_catalog(const char *feature);

/* The synopses of one table, or with InvalidOid of all. Writers pass no snapshot, for the latest. */
List *catalog_read(Oid relid, Snapshot snapshot);
List *tables_with_synopses(Snapshot snapshot);
/* Under the active snapshot. These are false if the row is gone. The slice may come back short. */
bool catalog_read_slice(const StoredSynopsis *stored, const Segment *segment, size_t offset, size_t size,
                        Bytes *slice, size_t *whole);
bool catalog_read_groups(const StoredSynopsis *stored, const Segment *segment, List **group_texts);

/* Writers of one table's synopses exclude each other with this lock, which neither writers nor VACUUM feel.
 */
bool lock_synopses(Oid relid, bool wait);
/* Adds a segment after those that `stored` lists. */
void catalog_insert(const StoredSynopsis *stored, const Segment *segment, const List *group_texts,
                    Bytes content);
/* Writes back the names, the stamps and the times of checking. */
void catalog_update(const StoredSynopsis *stored);
void catalog_delete(const StoredSynopsis *stored);
/* Deletes the table's synopsis on the same columns and groups, and returns a new one with no segments. */
StoredSynopsis *catalog_replace(Oid relid, const Definition *definition, List *inputs);
/* The table's synopsis on the same columns and groups, retired or not; or NULL. */
StoredSynopsis *catalog_find(Oid relid, const Definition *definition);

/* Resolves the columns and brings the definition's names up to date. False if one is gone or has changed
 * type. */
bool stored_resolve(StoredSynopsis *stored);
/* Whether the table is still the one that was read. */
bool stored_holds(const StoredSynopsis *stored, Relation table);
/* Both of those. */
bool stored_validate(StoredSynopsis *stored, Relation table);
/* The newest segment has the stamp and the build snapshot of the whole synopsis. */
Segment *last_segment(const StoredSynopsis *stored);
/* The range columns, the measures and the group columns. */
List *stored_columns(const StoredSynopsis *stored);
/* The plain Columns that a stamp signs, for those of a definition in the order below. */
List *stamped_columns(List *columns);
bool can_have_synopsis(Oid relid);
/* The range columns, the group columns, the append key and the measures. */
List *definition_names(const Definition *definition);
bool same_names(const List *some, const List *others);
/* A synopsis is known by its columns and groups, in any order. */
bool same_synopsis(const Definition *one, const Definition *other);

#endif
