/* kde_build and kde_drop. */
#include "maintenance/build.h"

#include "utils/fmgroids.h"

#include "advisor/build_chosen.h"
#include "advisor/make_definition.h"
#include "catalog/cache.h"
#include "maintenance/progress.h"
#include "pg/bandwidth_values.h"
#include "pg/expression.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/name_lists.h"
#include "pg/privileges.h"
#include "pg/sql_arguments.h"
#include "pg/sql_results.h"
#include "pg/user_table.h"
#include "synopsis/common/sample.h"
#include "tracking/family_totals.h"
#include "tracking/log_upkeep.h"

/* kde_drop has the first two of these. */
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
    ARG_MAX_BYTES,
    ARG_TRACK
} BuildArgument;

/* In the kde_build that takes no columns. */
#define ARG_AUTOMATIC_MAX_BYTES 1
#define ARG_AUTOMATIC_TRACK 2

/* The columns of the result. The kde_build that takes columns has only those before BUILT_COLUMNS. */
typedef enum {
    BUILT_ROWS,
    BUILT_POINTS,
    BUILT_METHOD,
    BUILT_BANDWIDTH,
    BUILT_BYTES,
    BUILT_COLUMNS,
    BUILT_GROUP_BY,
    BUILT_MEASURES,
    BUILT_FIELDS
} BuiltField;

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

/* The names that the columns or expressions of an argument are stored under. `require_type` may be NULL. */
static List *read_names(FunctionCallInfo fcinfo, int index, const char *argument,
                        void (*require_type)(const Column *))
{
    List *given = given_names(fcinfo, index);
    List *names = NIL;
    ListCell *cell;

    if (list_length(given) > KDE_MAX_DIMS)
        ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
                errmsg("%s has %d columns, and the limit is %d", argument, list_length(given), KDE_MAX_DIMS),
                errhint("Build several synopses, each on columns that are queried together."));

    foreach (cell, given) {
        Column *column = column_or_expression(PG_GETARG_OID(ARG_TABLE), lfirst(cell));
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

static void check_sample_size(int sample_size, int dims)
{
    int most = Min(MAX_SAMPLE_SIZE, MAX_SAMPLE_VALUES / Max(dims, 1));

    if (sample_size < MIN_SAMPLE_SIZE || sample_size > most)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("sample_size %d is out of range", sample_size),
                errhint("Use %d to %d for this many columns; the default is %d.", MIN_SAMPLE_SIZE, most,
                        DEFAULT_SAMPLE_SIZE));
}

static void check_measures(const Definition *definition)
{
    ListCell *cell;

    foreach (cell, definition->measures) {
        const char *measure = lfirst(cell);
        if (has_string(definition->columns, measure))
            ereport(ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
                    errmsg("column \"%s\" appears in both cols and measures", measure),
                    errhint("A column in cols can be aggregated too."));
    }
    if (definition->measures != NIL && !definition->calibrate)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the textbook estimator has no measures"),
                errhint("Name them in cols, or leave calibrate on."));
}

static void check_definition(const Definition *definition)
{
    int dims = list_length(definition->columns);

    if (dims == 0 && definition->group_by == NIL)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("no column was given"),
                errhint("Name 1 to %d columns, or give group_by.", KDE_MAX_DIMS));
    if (dims == 0)
        require_updated_catalog("a synopsis of groups alone");
    check_sample_size(definition->sample_size, dims);
    check_measures(definition);

    /* These are read here only for their errors, which should come before the scan. */
    (void)method_of_name(definition->method);
    if (definition->bandwidth != NULL)
        (void)bandwidth_of_array(definition->bandwidth, Max(dims, 1), "bandwidth");
}

/* The function lacks the argument until the extension is updated. */
static bool read_track(FunctionCallInfo fcinfo, int index)
{
    if (index >= PG_NARGS())
        return true;
    require_argument(fcinfo, index, "track");
    return PG_GETARG_BOOL(index);
}

static Definition *read_definition(FunctionCallInfo fcinfo)
{
    Definition *definition = default_definition();

    require_argument(fcinfo, ARG_METHOD, "method");
    require_argument(fcinfo, ARG_SAMPLE_SIZE, "sample_size");
    require_argument(fcinfo, ARG_SCAN, "scan");
    require_argument(fcinfo, ARG_CALIBRATE, "calibrate");
    require_argument(fcinfo, ARG_SEED, "seed");

    List *append_key = read_names(fcinfo, ARG_APPEND_KEY, "append_key", require_range_type);
    definition->append_key = append_key != NIL ? linitial(append_key) : NULL;
    definition->columns = read_names(fcinfo, ARG_COLUMNS, "cols", require_range_type);
    definition->group_by = read_names(fcinfo, ARG_GROUP_BY, "group_by", check_group_type);
    definition->measures = read_names(fcinfo, ARG_MEASURES, "measures", require_measure_type);

    definition->method = text_to_cstring(PG_GETARG_TEXT_PP(ARG_METHOD));
    definition->sample_size = PG_GETARG_INT32(ARG_SAMPLE_SIZE);
    definition->scan =
        choose_option(text_to_cstring(PG_GETARG_TEXT_PP(ARG_SCAN)), "scan", scan_mode_names, SCAN_MODES);
    definition->calibrate = PG_GETARG_BOOL(ARG_CALIBRATE);
    definition->bandwidth = PG_ARGISNULL(ARG_BANDWIDTH) ? NULL : PG_GETARG_ARRAYTYPE_P(ARG_BANDWIDTH);
    definition->seed = PG_GETARG_INT64(ARG_SEED);
    definition->max_bytes = read_max_bytes(fcinfo, ARG_MAX_BYTES);
    definition->track = read_track(fcinfo, ARG_TRACK);

    check_definition(definition);
    return definition;
}

typedef struct BuiltRow {
    Datum values[BUILT_FIELDS];
    bool nulls[BUILT_FIELDS];
} BuiltRow;

/* Its values last only as long as the cache is in use. */
static BuiltRow describe_build(Oid relid, const Definition *definition)
{
    FamilyTotals totals = total_over_family(relid, definition);

    return (BuiltRow){.values = {[BUILT_ROWS] = Int64GetDatum(totals.rows),
                                 [BUILT_POINTS] = Int64GetDatum(totals.points),
                                 [BUILT_METHOD] = CStringGetTextDatum(totals.method),
                                 [BUILT_BANDWIDTH] = PointerGetDatum(totals.bandwidth),
                                 [BUILT_BYTES] = Int64GetDatum(totals.bytes),
                                 [BUILT_COLUMNS] = array_of_strings(definition->columns),
                                 [BUILT_GROUP_BY] = array_of_strings(definition->group_by),
                                 [BUILT_MEASURES] = array_of_strings(definition->measures)},
                      .nulls = {[BUILT_BANDWIDTH] = totals.bandwidth == NULL,
                                [BUILT_GROUP_BY] = definition->group_by == NIL,
                                [BUILT_MEASURES] = definition->measures == NIL}};
}

typedef struct Report {
    FunctionCallInfo fcinfo;
    Oid relid;
    const Definition *definition;
    /* For a record: */
    MemoryContext memory;
    Datum record;
} Report;

static void report_as_record(void *argument)
{
    Report *report = argument;
    BuiltRow row = describe_build(report->relid, report->definition);
    MemoryContext scratch = MemoryContextSwitchTo(report->memory);

    report->record = result_record(report->fcinfo, row.values, row.nulls);
    MemoryContextSwitchTo(scratch);
}

static void report_as_row(void *argument)
{
    const Report *report = argument;
    BuiltRow row = describe_build(report->relid, report->definition);

    add_result_row(report->fcinfo, row.values, row.nulls);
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
    Definition *definition = read_definition(fcinfo);

    require_access(relid, definition_columns(relid, definition_names(definition)));
    build_family(family, list_make1(definition));
    purge_orphans();

    Report report = {
        .fcinfo = fcinfo, .relid = relid, .definition = definition, .memory = CurrentMemoryContext};
    with_latest_cache(report_as_record, &report);
    return report.record;
}

KDE_SQL_FUNCTION(kde_build_automatic)
{
    List *family = begin_build(fcinfo);
    int64 max_bytes = read_max_bytes(fcinfo, ARG_AUTOMATIC_MAX_BYTES);
    ListCell *cell;

    begin_result_set(fcinfo);
    List *definitions = build_automatically(family, max_bytes, read_track(fcinfo, ARG_AUTOMATIC_TRACK));
    purge_orphans();

    foreach (cell, definitions) {
        Report report = {.fcinfo = fcinfo, .relid = PG_GETARG_OID(ARG_TABLE), .definition = lfirst(cell)};
        with_latest_cache(report_as_row, &report);
    }
    return (Datum)0;
}

/* Which synopses kde_drop is asked for. An empty list of columns means those of groups alone. */
typedef struct DropFilter {
    bool by_columns;
    const List *columns;
} DropFilter;

/* Returns how many there were. */
static int drop_synopses(Oid relid, DropFilter filter)
{
    List *synopses = catalog_read(relid, NULL);
    int dropped = 0;
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);

        /* This brings its names up to date. One whose columns are gone can still be dropped. */
        (void)stored_resolve_definition(stored);
        if (filter.by_columns && !same_names(stored->definition.columns, filter.columns))
            continue;
        catalog_delete(stored);
        dropped++;
    }
    tidy_log(relid);
    return dropped;
}

/* The descendants lose theirs too, but only the table's own are counted. */
KDE_SQL_FUNCTION(kde_drop)
{
    Oid relid = PG_GETARG_OID(ARG_TABLE);
    ListCell *member;

    require_writable("kde_drop()");
    List *family = lock_family(relid, true);
    DropFilter filter = {.by_columns = PG_NARGS() > ARG_COLUMNS,
                         .columns = read_names(fcinfo, ARG_COLUMNS, "cols", NULL)};

    int dropped = 0;
    foreach (member, family) {
        int count = drop_synopses(lfirst_oid(member), filter);
        if (lfirst_oid(member) == relid)
            dropped = count;
    }
    if (dropped == 0)
        ereport(NOTICE, errmsg("table %s has no such synopsis, skipping", table_label(relid)));
    PG_RETURN_INT32(dropped);
}
