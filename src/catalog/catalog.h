/*
 * The table kde_catalog. A synopsis of one table is a run of segments, whose answers add up: one for a
 * full scan, one for each replicate of a block sample, and one more for each append.
 * Rows are read and written below SQL, so no grant is needed and no search_path matters.
 */
#ifndef KDE_CATALOG_H
#define KDE_CATALOG_H

#include "catalog/stamp.h"

#include "access/htup.h"
#include "datatype/timestamp.h"
#include "utils/array.h"
#include "utils/snapshot.h"

#include "bandwidth/bandwidth.h"
#include "synopsis/storing/stream.h"

typedef enum {
    SCAN_AUTO,
    SCAN_FULL,
    SCAN_SAMPLE,
    SCAN_MODES
} ScanMode;

extern const char *const scan_mode_names[SCAN_MODES];

/* The arguments of kde_build, which a refresh repeats. */
typedef struct Recipe {
    List *columns, *group_by; /* names */
    char *append_key, *method;
    int sample_size;
    ScanMode scan;
    bool calibrate;
    ArrayType *bandwidth;
    int64 seed;
} Recipe;

typedef struct Segment {
    ItemPointerData tid;
    TransactionId xmin;
    TimestampTz built_at;
    int64 rows;
    int32 bytes; /* 0 for a partitioned table, which has only a recipe */
    bool sampled;
    ArrayType *bandwidth;
    char *watermark; /* the greatest append_key */
    int64 watermark_rows;
    Stamp *stamp;
} Segment;

typedef struct Stored {
    Oid relid;
    Recipe recipe;
    List *segments;
    int64 rows;
    /* Set by stored_validate: */
    List *columns, *group_by; /* Columns */
} Stored;

/* InvalidOid when the extension is not installed. */
Oid catalog_relid(void);
Oid extension_schema(void);
const char *extension_schema_sql(void);

/* The synopses of one table, or with InvalidOid of all. Writers pass no snapshot, for the latest. */
List *catalog_read(Oid relid, Snapshot snapshot);
Bytes catalog_read_content(const Segment *segment, List **group_texts);
void catalog_insert(Oid relid, const Recipe *recipe, int number, const Segment *segment,
                    const List *group_texts, Bytes content);
/* Writes back the names and the stamps. */
void catalog_update(const Stored *stored);
void catalog_delete(const Stored *stored);

/* Resolves the columns and brings the recipe's names up to date. False if the synopsis is retired. */
bool stored_validate(Stored *stored, Relation table);
/* The same for the columns alone. */
bool stored_resolve(Stored *stored);
/* The newest segment has the activity and the watermark of the whole synopsis. */
Segment *last_segment(const Stored *stored);
/* The range columns, the group columns, and the append key. */
List *recipe_names(const Recipe *recipe);
bool same_names(const List *some, const List *others);
/* A synopsis is known by its columns and groups, in any order. */
bool same_synopsis(const Recipe *one, const Recipe *other);

#endif
