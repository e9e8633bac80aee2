/*
 * A stored synopsis, without its bytes. A synopsis of one table is a run of segments, whose answers add up:
 * one for a full scan, one for each replicate of a block sample, and more for each append or fold.
 */
#ifndef KDE_STORED_SYNOPSIS_H
#define KDE_STORED_SYNOPSIS_H

#include "catalog/stamp.h"

#include "access/htup.h"
#include "datatype/timestamp.h"
#include "utils/array.h"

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
    bool track;      /* the table's changes are to be logged */
} Definition;

/* One row of the catalog. */
typedef struct Segment {
    ItemPointerData tid; /* of that row, as is the xmin */
    TransactionId xmin;
    TimestampTz built_at, checked_at;
    int64 rows;  /* that it adds to the synopsis's; negative for rows that are gone */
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

/* The newest segment has the stamp and the build snapshot of the whole synopsis. */
Segment *last_segment(const StoredSynopsis *stored);
/* Of all its segments. */
int64 stored_bytes(const StoredSynopsis *stored);
/* The range columns, the measures and the group columns. */
List *stored_columns(const StoredSynopsis *stored);
/* The range columns, the group columns, the append key and the measures. */
List *definition_names(const Definition *definition);
/* In any order. */
bool same_names(const List *some, const List *others);
/* A synopsis is known by its columns and groups, in any order. */
bool same_synopsis(const Definition *one, const Definition *other);
/* The one among the StoredSynopses that is the same, or NULL. */
const StoredSynopsis *find_same_synopsis(const List *synopses, const Definition *definition);

#endif
