#include "pg/column.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_attribute.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/rls.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "pg/keys.h"

static Column *column_of_tuple(HeapTuple tuple)
{
    Column *column = NULL;

    if (!HeapTupleIsValid(tuple))
        return NULL;
    Form_pg_attribute attribute = (Form_pg_attribute)GETSTRUCT(tuple);
    if (attribute->attnum > 0) {
        column = palloc(sizeof(Column));
        *column = (Column){pstrdup(NameStr(attribute->attname)),
                           attribute->attnum,
                           attribute->atttypid,
                           attribute->atttypmod,
                           attribute->attcollation,
                           virtual_column_expression(attribute),
                           NIL};
        if (!is_number_type(column->type) && !is_time_type(column->type))
            column->type = getBaseTypeAndTypmod(column->type, &column->typmod);
    }
    ReleaseSysCache(tuple);
    return column;
}

Column *column_by_number(Oid relid, AttrNumber number)
{
    return column_of_tuple(SearchSysCacheAttNum(relid, number));
}

/* Whether all that is outside double quotes could be in a name, or between two. */
static bool has_only_names(const char *text)
{
    bool quoted = false;

    for (const char *at = text; *at != '\0'; at++) {
        quoted ^= *at == '"';
        if (!quoted && !isalnum((unsigned char)*at) && !IS_HIGHBIT_SET(*at) &&
            strchr("\"_$. \t\n\r", *at) == NULL)
            return false;
    }
    return true;
}

/* The server's splitter takes any characters for a name, and cuts a long one short, operators and all. */
List *split_sql_name(const char *text)
{
    List *parts;

    if (strlen(text) >= NAMEDATALEN && !has_only_names(text))
        return NIL;
    return SplitIdentifierString(pstrdup(text), '.', &parts) ? parts : NIL;
}

Column *column_find(Oid relid, const char *name)
{
    Column *column = strlen(name) < NAMEDATALEN ? column_of_tuple(SearchSysCacheAttName(relid, name)) : NULL;
    List *parts = column == NULL ? split_sql_name(name) : NIL;

    if (list_length(parts) == 1)
        column = column_of_tuple(SearchSysCacheAttName(relid, linitial(parts)));
    return column;
}

Column *column_require(Oid relid, const char *name)
{
    if (name == NULL)
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("a column name must not be NULL"),
                errhint("Name a column of %s.", table_label(relid)));
    Column *column = column_find(relid, name);
    if (column == NULL)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
                errmsg("column \"%s\" of table %s does not exist", name, table_label(relid)),
                strpbrk(name, ",{") != NULL
                    ? errhint("Give several columns as an array, such as ARRAY['a', 'b'].")
                    : errhint("A name is tried as spelled, and then as SQL would read it."));
    return column;
}

int column_position(const List *columns, const char *name)
{
    for (int i = 0; i < list_length(columns); i++)
        if (strcmp(((const Column *)list_nth(columns, i))->name, name) == 0)
            return i;
    return -1;
}

List *column_names(const List *columns)
{
    List *names = NIL;

    for (int i = 0; i < list_length(columns); i++)
        names = lappend(names, ((const Column *)list_nth(columns, i))->name);
    return names;
}

Var *column_var(Oid relid, const Column *column)
{
    Var *var = makeVar(1, column->number, InvalidOid, -1, InvalidOid, 0);

    get_atttypetypmodcoll(relid, column->number, &var->vartype, &var->vartypmod, &var->varcollid);
    return var;
}

Expr *column_value(const Column *column)
{
    return column->expression != NULL
               ? column->expression
               : (Expr *)makeVar(1, column->number, column->type, column->typmod, column->collation, 0);
}

void require_range_type(const Column *column)
{
    if (!is_number_type(column->type) && !is_time_type(column->type))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" has type %s, which is not a number, a date or a timestamp",
                       column->name, format_type_be(column->type)),
                errhint("A categorical column goes in the group_by of kde_build."));
}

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

static bool may_select(Oid relid, const Column *column)
{
    for (int i = 0; i < list_length(column->inputs); i++)
        if (!may_select(relid, list_nth(column->inputs, i)))
            return false;
    return column->inputs != NIL ||
           pg_attribute_aclcheck(relid, column->number, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
}

Access check_access(Oid relid, const List *columns)
{
    Oid user = GetUserId();

    if (pg_class_aclcheck(relid, user, ACL_SELECT) != ACLCHECK_OK) {
        if (columns == NIL && pg_attribute_aclcheck_all(relid, user, ACL_SELECT, ACLMASK_ANY) != ACLCHECK_OK)
            return ACCESS_NO_PRIVILEGE;
        for (int i = 0; i < list_length(columns); i++)
            if (!may_select(relid, list_nth(columns, i)))
                return ACCESS_NO_PRIVILEGE;
    }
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

void set_scoped(const char *setting, const char *value)
{
    (void)set_config_option(setting, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

OwnerScope enter_owner_scope(Oid relid)
{
    HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
    OwnerScope scope;

    if (!HeapTupleIsValid(tuple))
        elog(ERROR, "cache lookup failed for relation %u", relid);
    Oid owner = ((Form_pg_class)GETSTRUCT(tuple))->relowner;
    ReleaseSysCache(tuple);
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
