/*
 * Reads and writes the rows of the private table of synopses, which has one for each segment. That is done
 * below SQL, so no grant is needed and no search_path matters.
 */
#ifndef KDE_CATALOG_H
#define KDE_CATALOG_H

#include "catalog/installation.h"
#include "catalog/stored_resolve.h"

#include "synopsis/common/stream.h"

/* The synopses of one table, or with InvalidOid of all. Writers pass no snapshot, for the latest. */
List *catalog_read(Oid relid, Snapshot snapshot);
List *tables_with_synopses(Snapshot snapshot);
/*
 * Under the active snapshot. These are false if the row is gone. The slice of the segment's bytes may come
 * back short, and `*whole` is the size of them all.
 */
bool catalog_read_slice(const StoredSynopsis *stored, const Segment *segment, size_t offset, size_t size,
                        Bytes *slice, size_t *whole);
bool catalog_read_groups(const StoredSynopsis *stored, const Segment *segment, List **group_texts);

/* Excludes other writers of the table's synopses. Writers of its rows, and VACUUM, do not feel it. */
bool lock_synopses(Oid relid, bool wait);
/* Adds a segment after those that `stored` lists. */
void catalog_insert(const StoredSynopsis *stored, const Segment *segment, const List *group_texts,
                    Bytes content);
/* Writes back the names, the stamps and the times of checking. */
void catalog_update(const StoredSynopsis *stored);
/* The same for the last segment alone, so that connections keep what they have read of the others. */
void catalog_update_last(const StoredSynopsis *stored);
/* The same for one segment, which also gets other bytes and group values. */
void catalog_rewrite(const StoredSynopsis *stored, int position, const List *group_texts, Bytes content);
void catalog_delete(const StoredSynopsis *stored);
/* Deletes its segments from this position on. */
void catalog_delete_from(const StoredSynopsis *stored, int position);
/* Deletes the table's synopsis on the same columns and groups, and returns a new one with no segments. */
StoredSynopsis *catalog_replace(Oid relid, const Definition *definition, List *inputs);
/* The table's synopsis on the same columns and groups, retired or not; or NULL. */
StoredSynopsis *catalog_find(Oid relid, const Definition *definition);

/*
 * For one of the extension's tables. The install script marks its TOAST table as one that no query may scan,
 * and pg_upgrade makes that anew without the mark. If the lock is taken, a later call will do this.
 */
void forbid_scans_of_toast(Oid relid);

#endif
