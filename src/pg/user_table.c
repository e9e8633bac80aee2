#include "pg/user_table.h"

#include "catalog/namespace.h"
#include "storage/lmgr.h"
#include "utils/syscache.h"

char *table_label(Oid relid)
{
    return DatumGetCString(DirectFunctionCall1(regclassout, ObjectIdGetDatum(relid)));
}

char *table_sql_name(Oid relid)
{
    return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relid)), get_rel_name(relid));
}

bool table_exists(Oid relid)
{
    return SearchSysCacheExists1(RELOID, ObjectIdGetDatum(relid));
}

bool is_other_sessions(Oid relid)
{
    return isOtherTempNamespace(get_rel_namespace(relid));
}

void lock_table(Oid relid, LOCKMODE mode)
{
    if (mode != NoLock)
        LockRelationOid(relid, mode);
    if (!table_exists(relid))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE), errmsg("table with OID %u does not exist", relid),
                errhint("It may have been dropped."));
}
