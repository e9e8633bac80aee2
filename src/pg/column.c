#include "pg/column.h"

#include "access/htup_details.h"
#include "catalog/pg_attribute.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "utils/syscache.h"
#include "utils/typcache.h"
#include "utils/varlena.h"

#include "pg/keys.h"
#include "pg/user_table.h"

static Column *column_of_attribute(Form_pg_attribute attribute)
{
    Column *column = palloc(sizeof(Column));

    *column = (Column){.name = pstrdup(NameStr(attribute->attname)),
                       .number = attribute->attnum,
                       .type = attribute->atttypid,
                       .typmod = attribute->atttypmod,
                       .collation = attribute->attcollation,
                       .expression = virtual_column_expression(attribute)};
    /* A number or a time is no domain, which saves a look at the catalog. */
    if (!is_key_type(column->type))
        column->type = getBaseTypeAndTypmod(column->type, &column->typmod);
    return column;
}

/* Releases the tuple. NULL if there is none, or it is of a system column. */
static Column *column_of_tuple(HeapTuple tuple)
{
    if (!HeapTupleIsValid(tuple))
        return NULL;

    Form_pg_attribute attribute = (Form_pg_attribute)GETSTRUCT(tuple);
    Column *column = attribute->attnum > 0 ? column_of_attribute(attribute) : NULL;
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
        if (*at == '"')
            quoted = !quoted;
        else if (!quoted && !isalnum((unsigned char)*at) && !IS_HIGHBIT_SET(*at) &&
                 strchr("_$. \t\n\r", *at) == NULL)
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

static Column *column_spelled(Oid relid, const char *name)
{
    return strlen(name) < NAMEDATALEN ? column_of_tuple(SearchSysCacheAttName(relid, name)) : NULL;
}

Column *column_find(Oid relid, const char *name)
{
    Column *column = column_spelled(relid, name);

    if (column != NULL)
        return column;
    List *parts = split_sql_name(name);
    return list_length(parts) == 1 ? column_spelled(relid, linitial(parts)) : NULL;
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
    Var *var = makeVar(TABLE_VARNO, column->number, InvalidOid, -1, InvalidOid, 0);

    get_atttypetypmodcoll(relid, column->number, &var->vartype, &var->vartypmod, &var->varcollid);
    return var;
}

Expr *column_value(const Column *column)
{
    if (column->expression != NULL)
        return column->expression;
    return (Expr *)makeVar(TABLE_VARNO, column->number, column->type, column->typmod, column->collation, 0);
}

void require_range_type(const Column *column)
{
    if (!is_key_type(column->type))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" has type %s, which is not a number, a date or a timestamp",
                       column->name, format_type_be(column->type)),
                errhint("A categorical column goes in the group_by of kde_build."));
}

void require_group_type(const Column *column)
{
    if (!OidIsValid(lookup_type_cache(column->type, TYPECACHE_EQ_OPR)->eq_opr))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
                errmsg("column \"%s\" has type %s, which has no equality", column->name,
                       format_type_be(column->type)),
                errhint("group_by takes the columns that GROUP BY takes."));
}

Bitmapset *attributes_of_columns(const List *columns)
{
    Bitmapset *attributes = NULL;
    ListCell *cell, *var;

    foreach (cell, columns) {
        const Column *column = lfirst(cell);
        List *vars = pull_var_clause((Node *)column->expression, 0);

        if (column->expression == NULL)
            attributes = bms_add_member(attributes, column->number);
        foreach (var, vars)
            attributes = bms_add_member(attributes, lfirst_node(Var, var)->varattno);
    }
    return attributes;
}
