#include "pg/privileges.h"

#include "access/htup_details.h"
#include "catalog/objectaddress.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "pg/settings.h"
#include "pg/user_table.h"

/* An expression needs a right on each column in it. */
static bool may_select_columns(Oid relid, const List *columns)
{
    ListCell *cell;

    foreach (cell, columns) {
        const Column *column = lfirst(cell);
        bool allowed = column->inputs != NIL ? may_select_columns(relid, column->inputs)
                                             : pg_attribute_aclcheck(relid, column->number, GetUserId(),
                                                                     ACL_SELECT) == ACLCHECK_OK;
        if (!allowed)
            return false;
    }
    return true;
}

static bool may_select(Oid relid, const List *columns)
{
    if (pg_class_aclcheck(relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK)
        return true;
    if (columns == NIL)
        return pg_attribute_aclcheck_all(relid, GetUserId(), ACL_SELECT, ACLMASK_ANY) == ACLCHECK_OK;
    return may_select_columns(relid, columns);
}

Access check_access(Oid relid, const List *columns)
{
    if (!may_select(relid, columns))
        return ACCESS_NO_PRIVILEGE;
    return check_enable_rls(relid, InvalidOid, true) == RLS_ENABLED ? ACCESS_ROW_SECURITY : ACCESS_GRANTED;
}

bool may_read_some_column(Oid relid)
{
    bool dropped = false;

    (void)pg_class_aclcheck_ext(relid, GetUserId(), ACL_SELECT, &dropped);
    return !dropped && check_access(relid, NIL) == ACCESS_GRANTED;
}

void require_access(Oid relid, const List *columns)
{
    Access access = check_access(relid, columns);

    if (access == ACCESS_NO_PRIVILEGE)
        aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(get_rel_relkind(relid)), get_rel_name(relid));
    if (access == ACCESS_ROW_SECURITY)
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("row security applies to you on table %s", table_label(relid)),
                errdetail("A synopsis describes every row."),
                errhint("The approx_ aggregates scan the rows that you may see."));
}

void lock_for_reading(Oid relid)
{
    lock_table(relid, NoLock);
    require_access(relid, NIL);
    lock_table(relid, AccessShareLock);
}

static Oid owner_of_table(Oid relid)
{
    HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));

    if (!HeapTupleIsValid(tuple))
        elog(ERROR, "cache lookup failed for relation %u", relid);
    Oid owner = ((Form_pg_class)GETSTRUCT(tuple))->relowner;
    ReleaseSysCache(tuple);
    return owner;
}

OwnerScope enter_owner_scope(Oid relid)
{
    Oid owner = owner_of_table(relid);
    OwnerScope scope;

    GetUserIdAndSecContext(&scope.user, &scope.security);
    SetUserIdAndSecContext(owner, scope.security | SECURITY_RESTRICTED_OPERATION | SECURITY_NOFORCE_RLS);
    scope.nest_level = NewGUCNestLevel();
    set_scoped("search_path", "pg_catalog, pg_temp");
    return scope;
}

void leave_owner_scope(OwnerScope scope)
{
    AtEOXact_GUC(false, scope.nest_level);
    SetUserIdAndSecContext(scope.user, scope.security);
}
