/* approx_count, approx_sum and approx_avg as plain functions, on a column given by name. */
#include "query/box_request.h"

#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/snapmgr.h"

#include "catalog/cache.h"
#include "pg/expression.h"
#include "pg/keys.h"
#include "pg/make_nodes.h"
#include "pg/privileges.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

typedef struct NameSearch {
    const char *name;
    Oid relid;
} NameSearch;

static bool has_readable_synopsis(Oid relid, const char *name)
{
    Column *column = column_find(relid, name);
    bool locked;
    List *synopses = column != NULL && check_access(relid, list_make1(column)) == ACCESS_GRANTED
                         ? peek_synopses(relid, &locked)
                         : NIL;

    for (int i = 0; i < list_length(synopses); i++)
        if (column_position(((StoredSynopsis *)list_nth(synopses, i))->columns, column->name) >= 0)
            return true;
    return false;
}

/* Partitions do not compete with the table that they belong to. */
static void find_only_table(void *argument)
{
    NameSearch *search = argument;
    List *tables = tables_with_synopses(GetActiveSnapshot()), *found = NIL, *descendants = NIL;
    ListCell *cell;

    foreach (cell, tables)
        if (has_readable_synopsis(lfirst_oid(cell), search->name)) {
            found = lappend_oid(found, lfirst_oid(cell));
            descendants = list_concat(descendants,
                                      list_delete_first(find_all_inheritors(lfirst_oid(cell), NoLock, NULL)));
        }
    found = list_difference_oid(found, descendants);
    if (list_length(found) > 1)
        ereport(ERROR, errcode(ERRCODE_AMBIGUOUS_COLUMN),
                errmsg("column \"%s\" has a synopsis in both %s and %s", search->name,
                       table_label(linitial_oid(found)), table_label(lsecond_oid(found))),
                errhint("Name the table too, as in 'table.column'."));
    search->relid = found != NIL ? linitial_oid(found) : InvalidOid;
}

/* The last dot outside double quotes. */
static char *last_separator(char *name)
{
    char *found = NULL;
    bool quoted = false;

    for (; *name != '\0'; name++) {
        quoted ^= *name == '"';
        found = *name == '.' && !quoted ? name : found;
    }
    return found;
}

static Oid find_table(const char *name)
{
    Oid relid = strlen(name) < NAMEDATALEN ? RelnameGetRelid(name) : InvalidOid;
    List *parts = split_sql_name(name);

    if (OidIsValid(relid) || parts == NIL || list_length(parts) > 2)
        return relid;
    return RangeVarGetRelid(makeRangeVar(list_length(parts) == 2 ? linitial(parts) : NULL, llast(parts), -1),
                            NoLock, true);
}

/* Splits 'table.column', or finds the table of a bare column, whose name may itself have a dot. */
static Oid resolve_name(char **name)
{
    char *dot = last_separator(*name);
    NameSearch search = {*name, dot != NULL ? find_table(pnstrdup(*name, dot - *name)) : InvalidOid};

    if (dot != NULL && OidIsValid(search.relid))
        *name = dot + 1;
    else
        with_cache(find_only_table, &search);
    if (!OidIsValid(search.relid))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
                errmsg("no table that you may read has a synopsis on \"%s\"", *name),
                errhint("Build one with kde_build('table', 'column'); kde_synopses lists those that exist."));
    return search.relid;
}

static Expr *bound_condition(FunctionCallInfo fcinfo, int index, const Column *column, int strategy)
{
    NullableDatum bound = fcinfo->args[index];
    Oid type = get_fn_expr_argtype(fcinfo->flinfo, index), input, parameter;

    if (type == TEXTOID) {
        type = is_time_type(column->type) || coding_of_type(column->type, -1).floating ? column->type
                                                                                       : NUMERICOID;
        getTypeInputInfo(type, &input, &parameter);
        if (!bound.isnull)
            bound.value = OidInputFunctionCall(input, TextDatumGetCString(bound.value), parameter, -1);
    }
    Expr *condition = make_comparison(column_value(column), strategy, (Expr *)make_value(type, bound));
    if (condition == NULL)
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" has type %s, and cannot be compared with %s", column->name,
                       format_type_be(column->type), format_type_be(type)),
                errhint("Give bounds of the column's kind, or as quoted literals."));
    return condition;
}

static Datum answer_by_name(FunctionCallInfo fcinfo, Aggregate aggregate)
{
    int low = PG_NARGS() - 2;

    require_argument(fcinfo, low - 1, "col");
    require_argument(fcinfo, 0, "tbl");
    char *name = text_to_cstring(PG_GETARG_TEXT_PP(low - 1));
    Oid relid = low == 2 ? PG_GETARG_OID(0) : resolve_name(&name);
    lock_for_reading(relid);
    Column *column = column_or_expression(relid, name);
    require_range_type(column);

    List *range = list_make2(bound_condition(fcinfo, low, column, BTGreaterEqualStrategyNumber),
                             bound_condition(fcinfo, low + 1, column, BTLessEqualStrategyNumber));
    Answer answer = answer_box(relid, range, call_on_column(aggregate, column), 0, false);
    fcinfo->isnull = answer.is_null;
    return aggregate == AGGREGATE_COUNT ? Int64GetDatum(llroundl(answer.estimate))
                                        : float8_of_estimate(answer.estimate);
}

KDE_SQL_FUNCTION(kde_count_by_name)
{
    return answer_by_name(fcinfo, AGGREGATE_COUNT);
}

KDE_SQL_FUNCTION(kde_sum_by_name)
{
    return answer_by_name(fcinfo, AGGREGATE_SUM);
}

KDE_SQL_FUNCTION(kde_avg_by_name)
{
    return answer_by_name(fcinfo, AGGREGATE_AVG);
}
