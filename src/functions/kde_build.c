/* kde_build and kde_drop. */
#include "maintenance/build.h"

#include "utils/fmgroids.h"

#include "advisor/choose_synopses.h"
#include "catalog/cache.h"
#include "functions/kde_list.h"
#include "maintenance/progress.h"
#include "pg/bandwidth_values.h"
#include "pg/expression.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/privileges.h"
#include "pg/user_table.h"
#include "synopsis/common/sample.h"

typedef enum {
    ARG_TABLE,
    ARG_COLUMNS,
    ARG_METHOD,
    ARG_SAMPLE_SIZE,
    ARG_SCAN,
    ARG_GROUP_BY,
    ARG_CALIBRATE,
    ARG_BANDWIDTH,
    ARG_APPEND_KEY,
    ARG_SEED,
    ARG_MEASURES,
    ARG_MAX_BYTES
} BuildArgument;

/* The argument is one name or an array of them. */
static List *given_names(FunctionCallInfo fcinfo, int index)
{
    if (index >= PG_NARGS() || PG_ARGISNULL(index))
        return NIL;
    if (get_fn_expr_argtype(fcinfo->flinfo, index) == TEXTARRAYOID)
        return strings_of_array(PG_GETARG_DATUM(index));
    char *name = text_to_cstring(PG_GETARG_TEXT_PP(index));
    /* An array with no type is resolved as text. No expression starts with a brace. */
    if (index == ARG_COLUMNS && name[strspn(name, " ")] == '{' &&
        column_find(PG_GETARG_OID(ARG_TABLE), name) == NULL)
        return strings_of_array(OidInputFunctionCall(F_ARRAY_IN, name, TEXTOID, -1));
    return list_make1(name);
}

static List *true_names(Oid relid, const List *given, const char *argument,
                        void (*require_type)(const Column *))
{
    List *names = NIL;

    if (list_length(given) > KDE_MAX_DIMS)
        ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
                errmsg("%s has %d columns, and the limit is %d", argument, list_length(given), KDE_MAX_DIMS),
                errhint("Build several synopses, each on columns that are queried together."));
    for (int i = 0; i < list_length(given); i++) {
        Column *column = column_or_expression(relid, list_nth(given, i));
        if (require_type != NULL)
            require_type(column);
        if (has_string(names, column->name))
            ereport(ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
                    errmsg("column \"%s\" appears twice in %s", column->name, argument),
                    errhint("Name each column once."));
        names = lappend(names, column->name);
    }
    return names;
}

static void check_group_type(const Column *column)
{
    const char *why = why_text_is_unsure(column->type);

    require_group_type(column);
    if (why != NULL)
        ereport(NOTICE, errmsg("queries that use group column \"%s\" will run exactly, since its values %s",
                               column->name, why));
}

static void require_measure_type(const Column *column)
{
    if (!is_number_type(column->type))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("measure \"%s\" has type %s, which is not a number", column->name,
                       format_type_be(column->type)),
                errhint("A time goes in cols, and a category in group_by."));
}

static void check_options(const Definition *definition)
{
    int dims = list_length(definition->columns),
        most = Min(MAX_SAMPLE_SIZE, MAX_SAMPLE_VALUES / Max(dims, 1));

    if (dims == 0 && definition->group_by == NIL)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("no column was given"),
                errhint("Name 1 to %d columns, or give group_by.", KDE_MAX_DIMS));
    if (dims == 0)
        require_updated_catalog("a synopsis of groups alone");
    if (definition->sample_size < MIN_SAMPLE_SIZE || definition->sample_size > most)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("sample_size %d is out of range", definition->sample_size),
                errhint("Use %d to %d for this many columns; the default is 32768.", MIN_SAMPLE_SIZE, most));
    for (int i = 0; i < list_length(definition->measures); i++)
        if (has_string(definition->columns, list_nth(definition->measures, i)))
            ereport(ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
                    errmsg("column \"%s\" appears in both cols and measures",
                           (char *)list_nth(definition->measures, i)),
                    errhint("A column in cols can be aggregated too."));
    if (definition->measures != NIL && !definition->calibrate)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the textbook estimator has no measures"),
                errhint("Name them in cols, or leave calibrate on."));
    (void)method_of_name(definition->method);
    if (definition->bandwidth != NULL)
        (void)bandwidth_of_array(definition->bandwidth, Max(dims, 1), "bandwidth");
}

static Definition read_definition(FunctionCallInfo fcinfo, Oid relid)
{
    require_argument(fcinfo, ARG_METHOD, "method");
    require_argument(fcinfo, ARG_SAMPLE_SIZE, "sample_size");
    require_argument(fcinfo, ARG_SCAN, "scan");
    require_argument(fcinfo, ARG_CALIBRATE, "calibrate");
    require_argument(fcinfo, ARG_SEED, "seed");

    List *append_key =
        true_names(relid, given_names(fcinfo, ARG_APPEND_KEY), "append_key", require_range_type);
    Definition definition = {
        .columns = true_names(relid, given_names(fcinfo, ARG_COLUMNS), "cols", require_range_type),
        .group_by = true_names(relid, given_names(fcinfo, ARG_GROUP_BY), "group_by", check_group_type),
        .measures = true_names(relid, given_names(fcinfo, ARG_MEASURES), "measures", require_measure_type),
        .append_key = append_key != NIL ? linitial(append_key) : NULL,
        .method = text_to_cstring(PG_GETARG_TEXT_PP(ARG_METHOD)),
        .time_zone = pstrdup(pg_get_timezone_name(session_timezone)),
        .sample_size = PG_GETARG_INT32(ARG_SAMPLE_SIZE),
        .scan =
            choose_option(text_to_cstring(PG_GETARG_TEXT_PP(ARG_SCAN)), "scan", scan_mode_names, SCAN_MODES),
        .calibrate = PG_GETARG_BOOL(ARG_CALIBRATE),
        .bandwidth = PG_ARGISNULL(ARG_BANDWIDTH) ? NULL : PG_GETARG_ARRAYTYPE_P(ARG_BANDWIDTH),
        .seed = PG_GETARG_INT64(ARG_SEED),
        .max_bytes = read_max_bytes(fcinfo, ARG_MAX_BYTES)};

    check_options(&definition);
    return definition;
}

typedef struct Report {
    FunctionCallInfo fcinfo;
    const Definition *definition;
    MemoryContext memory;
    Datum record;
} Report;

/* With no memory for a record, it adds a row to the result set, which also says what was built. */
static void report_build(void *argument)
{
    Report *report = argument;
    const Definition *definition = report->definition;
    Listed listed = list_over_family(DatumGetObjectId(report->fcinfo->args[ARG_TABLE].value), definition);
    Datum values[] = {Int64GetDatum(listed.rows),
                      Int64GetDatum(listed.points),
                      CStringGetTextDatum(listed.method),
                      PointerGetDatum(listed.bandwidth),
                      Int64GetDatum(listed.bytes),
                      array_of_strings(definition->columns),
                      array_of_strings(definition->group_by),
                      array_of_strings(definition->measures)};
    bool nulls[lengthof(values)] = {
        [3] = listed.bandwidth == NULL, [6] = definition->group_by == NIL, [7] = definition->measures == NIL};

    if (report->memory == NULL) {
        add_result_row(report->fcinfo, values, nulls);
        return;
    }
    MemoryContextSwitchTo(report->memory);
    report->record = result_record(report->fcinfo, values, nulls);
}

static List *begin_build(FunctionCallInfo fcinfo)
{
    require_writable("kde_build()");
    require_argument(fcinfo, ARG_TABLE, "tbl");
    progress_start();
    return lock_family(PG_GETARG_OID(ARG_TABLE), true);
}

KDE_SQL_FUNCTION(kde_build)
{
    List *family = begin_build(fcinfo);
    Oid relid = PG_GETARG_OID(ARG_TABLE);
    Definition definition = read_definition(fcinfo, relid);
    Report report = {fcinfo, &definition, CurrentMemoryContext, 0};

    require_access(relid, definition_columns(relid, definition_names(&definition)));
    build_family(family, list_make1(&definition));
    purge_orphans();
    with_latest_cache(report_build, &report);
    return report.record;
}

KDE_SQL_FUNCTION(kde_build_automatic)
{
    List *family = begin_build(fcinfo);
    int64 max_bytes = read_max_bytes(fcinfo, 1);
    ListCell *cell;

    begin_result_set(fcinfo);
    List *definitions = build_automatically(family, max_bytes);
    purge_orphans();
    foreach (cell, definitions)
        with_latest_cache(report_build, &(Report){fcinfo, lfirst(cell), NULL, 0});
    return (Datum)0;
}

KDE_SQL_FUNCTION(kde_drop)
{
    Oid relid = PG_GETARG_OID(0);
    ListCell *member, *cell;
    int dropped = 0;

    require_writable("kde_drop()");
    List *family = lock_family(relid, true),
         *names = PG_NARGS() > 1 ? true_names(relid, given_names(fcinfo, 1), "cols", NULL) : NIL;
    foreach (member, family) {
        List *synopses = catalog_read(lfirst_oid(member), NULL);
        foreach (cell, synopses) {
            StoredSynopsis *stored = lfirst(cell);
            (void)stored_resolve(stored);
            if (PG_NARGS() > 1 && !same_names(stored->definition.columns, names))
                continue;
            catalog_delete(stored);
            dropped += stored->relid == relid;
        }
    }
    if (dropped == 0)
        ereport(NOTICE, errmsg("table %s has no such synopsis, skipping", table_label(relid)));
    PG_RETURN_INT32(dropped);
}
