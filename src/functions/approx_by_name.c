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
#include "pg/sql_arguments.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

/* The arguments are (tbl, col, low, high), or the last three alone, so they are counted from the end. */
#define ARG_COLUMN (PG_NARGS() - 3)
#define ARG_LOW (PG_NARGS() - 2)
#define ARG_HIGH (PG_NARGS() - 1)

typedef struct NameSearch {
    const char *name;
    Oid relid;
} NameSearch;

static bool has_readable_synopsis(Oid relid, const char *name)
{
    Column *column = column_find(relid, name);
    ListCell *cell;
    bool locked;

    if (column == NULL || check_access(relid, list_make1(column)) != ACCESS_GRANTED)
        return false;

    List *synopses = peek_synopses(relid, &locked);
    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        if (column_position(stored->columns, column->name) >= 0)
            return true;
    }
    return false;
}

/* Partitions do not compete with the table that they belong to. */
static List *tables_with_axis(const char *name)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    List *found = NIL, *descendants = NIL;
    ListCell *cell;

    foreach (cell, tables) {
        Oid relid = lfirst_oid(cell);
        if (!has_readable_synopsis(relid, name))
            continue;
        found = lappend_oid(found, relid);
        descendants = list_concat(descendants, list_delete_first(find_all_inheritors(relid, NoLock, NULL)));
    }
    return list_difference_oid(found, descendants);
}

static void find_only_table(void *argument)
{
    NameSearch *search = argument;
    List *found = tables_with_axis(search->name);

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
        if (*name == '"')
            quoted = !quoted;
        else if (*name == '.' && !quoted)
            found = name;
    }
    return found;
}

/* Tries the name as spelled, and then as SQL would read it, with or without a schema. */
static Oid find_table(const char *name)
{
    Oid relid = strlen(name) < NAMEDATALEN ? RelnameGetRelid(name) : InvalidOid;
    List *parts = split_sql_name(name);

    if (OidIsValid(relid) || parts == NIL || list_length(parts) > 2)
        return relid;

    char *schema = list_length(parts) == 2 ? linitial(parts) : NULL;
    return RangeVarGetRelid(makeRangeVar(schema, llast(parts), -1), NoLock, true);
}

/* Splits 'table.column', or finds the table of a bare column, whose name may itself have a dot. */
static Oid resolve_name(char **name)
{
    char *dot = last_separator(*name);
    Oid named_table = dot != NULL ? find_table(pnstrdup(*name, dot - *name)) : InvalidOid;

    if (OidIsValid(named_table)) {
        *name = dot + 1;
        return named_table;
    }

    NameSearch search = {.name = *name};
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
    Oid type = get_fn_expr_argtype(fcinfo->flinfo, index);

    /* A quoted literal arrives as text. For an integer it is read as a numeric, to allow a fraction. */
    if (type == TEXTOID) {
        type = is_time_type(column->type) || is_float_type(column->type) ? column->type : NUMERICOID;
        if (!bound.isnull)
            bound.value = datum_of_text(type, TextDatumGetCString(bound.value));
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
    require_argument(fcinfo, ARG_COLUMN, "col");
    require_argument(fcinfo, 0, "tbl");

    bool has_table = ARG_COLUMN > 0;
    char *name = text_to_cstring(PG_GETARG_TEXT_PP(ARG_COLUMN));
    Oid relid = has_table ? PG_GETARG_OID(0) : resolve_name(&name);
    lock_for_reading(relid);
    Column *column = column_or_expression(relid, name);
    require_range_type(column);

    List *range = list_make2(bound_condition(fcinfo, ARG_LOW, column, BTGreaterEqualStrategyNumber),
                             bound_condition(fcinfo, ARG_HIGH, column, BTLessEqualStrategyNumber));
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
