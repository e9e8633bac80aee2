#include "catalog/installation.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "catalog/pg_extension.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/rel.h"

/* Valid while `relid` is. Updating or dropping the extension invalidates the catalog's relcache entry. */
static struct {
    Oid schema, relid, index;
    Oid log; /* found when it is first needed */
    Release release;
} installed;

static void forget_catalog(Datum unused, Oid relid)
{
    if (relid == installed.relid || !OidIsValid(relid))
        installed.relid = InvalidOid;
}

static Release release_of_extension(HeapTuple tuple, Relation extensions)
{
    bool is_null;
    const char *version = TextDatumGetCString(
        heap_getattr(tuple, Anum_pg_extension_extversion, RelationGetDescr(extensions), &is_null));

    if (strcmp(version, "1.0") == 0)
        return RELEASE_1_0;
    return strcmp(version, "1.1") == 0 ? RELEASE_1_1 : RELEASE_1_2;
}

/* Sets the schema, which is InvalidOid if there is no extension, and the release. */
static void find_extension(void)
{
    Relation extensions = table_open(ExtensionRelationId, AccessShareLock);
    ScanKeyData key;

    ScanKeyInit(&key, Anum_pg_extension_extname, BTEqualStrategyNumber, F_NAMEEQ, CStringGetDatum("kdeaqp"));
    SysScanDesc scan = systable_beginscan(extensions, ExtensionNameIndexId, true, NULL, 1, &key);
    HeapTuple tuple = systable_getnext(scan);

    if (HeapTupleIsValid(tuple)) {
        installed.schema = ((Form_pg_extension)GETSTRUCT(tuple))->extnamespace;
        installed.release = release_of_extension(tuple, extensions);
    } else {
        installed.schema = InvalidOid;
        installed.release = RELEASE_1_0;
    }
    systable_endscan(scan);
    table_close(extensions, AccessShareLock);
}

static void find_catalog(Oid schema, const char *table_name, const char *index_name)
{
    installed.index = get_relname_relid(index_name, schema);
    installed.relid = OidIsValid(installed.index) ? get_relname_relid(table_name, schema) : InvalidOid;
}

Oid catalog_relid(void)
{
    static bool registered;

    if (OidIsValid(installed.relid))
        return installed.relid;
    if (!registered) {
        CacheRegisterRelcacheCallback(forget_catalog, (Datum)0);
        registered = true;
    }

    installed.log = InvalidOid;
    find_extension();
    if (!OidIsValid(installed.schema))
        return InvalidOid;

    /* By the version, since before the update anyone could make a schema of that name. */
    if (installed.release == RELEASE_1_0)
        find_catalog(installed.schema, "kde_catalog", "kde_catalog_pkey");
    else
        find_catalog(get_namespace_oid(CATALOG_SCHEMA, true), "stored", "stored_pkey");
    return installed.relid;
}

Oid extension_schema(void)
{
    return OidIsValid(catalog_relid()) ? installed.schema : InvalidOid;
}

static __attribute__((noreturn)) void raise_not_installed(void)
{
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT), errmsg("extension \"kdeaqp\" is not installed"));
}

const char *extension_schema_sql(void)
{
    const char *name = get_namespace_name(extension_schema());

    if (name == NULL)
        raise_not_installed();
    return quote_identifier(name);
}

bool objects_are_from(Release release)
{
    return OidIsValid(catalog_relid()) && installed.release >= release;
}

void require_updated_catalog(const char *feature)
{
    if (!objects_are_from(RELEASE_1_1))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("%s needs version 1.1 of the extension", feature),
                errhint("Run ALTER EXTENSION kdeaqp UPDATE."));
}

Oid log_relid(void)
{
    if (!objects_are_from(RELEASE_1_2))
        return InvalidOid;
    if (!OidIsValid(installed.log))
        installed.log = get_relname_relid("changes", get_namespace_oid(CATALOG_SCHEMA, true));
    return installed.log;
}

Relation open_log(LOCKMODE mode)
{
    Oid relid = log_relid();

    return OidIsValid(relid) ? try_table_open(relid, mode) : NULL;
}

/*
 * Only a rewrite or a truncation locks it against readers, and one that begins a moment later is waited for.
 */
static bool is_log_free(void)
{
    Oid log = log_relid();

    if (!OidIsValid(log))
        return true;
    if (!ConditionalLockRelationOid(log, AccessShareLock))
        return false;
    UnlockRelationOid(log, AccessShareLock);
    return true;
}

Oid try_lock_catalog(void)
{
    Oid relid = catalog_relid();

    if (!OidIsValid(relid) || !ConditionalLockRelationOid(relid, AccessShareLock))
        return InvalidOid;
    /* Taking the lock brings word of a drop that has committed. */
    if (relid == catalog_relid() && is_log_free())
        return relid;
    unlock_catalog(relid);
    return InvalidOid;
}

void unlock_catalog(Oid relid)
{
    if (OidIsValid(relid))
        UnlockRelationOid(relid, AccessShareLock);
}

/* The extension may be updated or dropped during the wait for the lock. */
Relation open_catalog(LOCKMODE mode)
{
    for (Oid relid = catalog_relid(); OidIsValid(relid); relid = catalog_relid()) {
        Relation catalog = try_table_open(relid, mode);
        if (catalog != NULL && relid == catalog_relid())
            return catalog;
        if (catalog != NULL)
            table_close(catalog, mode);
        installed.relid = InvalidOid;
    }
    if (mode != AccessShareLock)
        raise_not_installed();
    return NULL;
}

Oid catalog_index_relid(void)
{
    return installed.index;
}
