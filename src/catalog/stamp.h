/*
 * Ties a stored synopsis to the table that it was built from, in this database. TRUNCATE fires no event
 * trigger, and an untracked table has no trigger of ours, so readers check the stamp instead.
 */
#ifndef KDE_STAMP_H
#define KDE_STAMP_H

#include "catalog/counters.h"
#include "catalog/signature.h"

typedef enum {
    STAMP_EMPTIES_IN_PLACE = 1, /* the table can lose its rows and keep its file */
    STAMP_AWAITS_LOAD = 2,      /* restored before the table's rows were */
    /* Version 1.0 may have left 4 set, which means nothing. */
    STAMP_UNCOUNTED = 8,    /* changes since the build may not have been counted */
    STAMP_UNUSABLE = 16,    /* only the definition is left, for a refresh to repeat */
    STAMP_HAS_REMOVALS = 32 /* rows that are gone have been folded in since the build */
} StampFlag;

/* Stored as a bigint array. */
typedef struct Stamp {
    int64 row_type, file;        /* of the table */
    int64 backend;               /* for a temporary table, when its connection began */
    int64 flags;                 /* StampFlags */
    int64 horizon, xid, command; /* rows written before these were there at the build */
    Activity activity;
    int64 rows;       /* in this segment and those before it */
    int64 unreported; /* rows that the build saw and the statistics had not */
    ColumnStamp columns[FLEXIBLE_ARRAY_MEMBER];
} Stamp;

#define STAMP_BYTES(count) (offsetof(Stamp, columns) + sizeof(ColumnStamp) * (count))

/* Notes the table's activity, so call it before taking the snapshot that the build reads. */
Stamp *stamp_create(Relation table, const List *columns);
/* A copy that signs other Columns. */
Stamp *stamp_with_columns(const Stamp *stamp, const List *columns);
/* Ties the stamp to the table's present file and to this command. Sets the flags afresh. */
void stamp_locate(Stamp *stamp, Relation table);
/* Notes the rows that the table has under the snapshot that was taken after the stamp. */
void stamp_rows(Stamp *stamp, int64 rows, bool sampled);
/* Expects the restore to load `rows` rows, before or after this call. */
void stamp_restore(Stamp *stamp, Relation table, int64 rows);
/* The Columns under their present names, or NIL if one was dropped or changed type. */
List *stamp_columns(const Stamp *stamp, int count, Oid relid);
/* The same, but that a type of the users' own may have changed inside, as by a renamed enum value. */
List *stamp_columns_loosely(const Stamp *stamp, int count, Oid relid);
/* Whether the table is the same one, and has not been emptied since. */
bool stamp_holds(const Stamp *stamp, const BuildSnapshot *build_snapshot, Relation table);
/*
 * The same for a table that may have been emptied, with no guess: it still has a row from before the stamp.
 */
bool stamp_proves_rows_kept(const Stamp *stamp, const BuildSnapshot *build_snapshot, Relation table);

#endif
