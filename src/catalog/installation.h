/*
 * Where the extension's SQL objects are in this database, and which release they are from. The library may be
 * newer than they are: until they are updated, the catalog is version 1.0's kde_catalog, which has fewer
 * columns.
 */
#ifndef KDE_INSTALLATION_H
#define KDE_INSTALLATION_H

#include "pg/compat.h"

#include "storage/lockdefs.h"
#include "utils/relcache.h"

#define CATALOG_SCHEMA "kdeaqp_catalog"

typedef enum {
    RELEASE_1_0,
    RELEASE_1_1,
    RELEASE_1_2
} Release;

/* The table of synopses. InvalidOid when the extension is not installed. */
Oid catalog_relid(void);
/*
 * For work that a statement can do without, and so must not wait for. The extension stays until the catalog
 * is unlocked, which an error also does. InvalidOid if it is gone, or it or the log is locked by someone
 * else.
 */
Oid try_lock_catalog(void);
/* Takes what that returned. */
void unlock_catalog(Oid relid);
Oid extension_schema(void);
const char *extension_schema_sql(void);
/* Whether the SQL objects have been updated to this release, or a later one. */
bool objects_are_from(Release release);
/* Raises an error, which names the feature, while the objects are from version 1.0. */
void require_updated_catalog(const char *feature);

/* NULL if the extension is gone, which is an error for any lock but a reader's. */
Relation open_catalog(LOCKMODE mode);
/* The primary key of the catalog that is open. */
Oid catalog_index_relid(void);

/* The log of changes. InvalidOid, or NULL, unless the objects are from version 1.2. */
Oid log_relid(void);
Relation open_log(LOCKMODE mode);

#endif
