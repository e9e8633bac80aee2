/* kde_build, kde_refresh and kde_drop. */
#include "building/build.h"

#include "access/xact.h"
#include "tcop/utility.h"

#include "building/progress.h"
#include "catalog/cache.h"
#include "functions/listing.h"
#include "pg/bandwidth_values.h"
#include "pg/group_text.h"
#include "synopsis/building/sample.h"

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
    ARG_SEED
} BuildArgument;

static void require_writable(const char *function)
{
    PreventCommandIfReadOnly(function);
    PreventCommandIfParallelMode(function);
    PreventCommandDuringRecovery(function);
}

/* The argument is one name or an array of them. */
static List *given_names(FunctionCallInfo fcinfo, int index)
{
    if (PG_ARGISNULL(index))
        return NIL;
    if (get_fn_expr_argtype(fcinfo->flinfo, index) == TEXTARRAYOID)
        return strings_of_array(PG_GETARG_DATUM(index));
    return list_make1(text_to_cstring(PG_GETARG_TEXT_PP(index)));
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
        Column *column = column_require(relid, list_nth(given, i));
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

static Recipe read_recipe(FunctionCallInfo fcinfo, Oid relid)
{
    require_argument(fcinfo, ARG_METHOD, "method");
    require_argument(fcinfo, ARG_SAMPLE_SIZE, "sample_size");
    require_argument(fcinfo, ARG_SCAN, "scan");
    require_argument(fcinfo, ARG_CALIBRATE, "calibrate");
    require_argument(fcinfo, ARG_SEED, "seed");

    List *append_key =
        true_names(relid, given_names(fcinfo, ARG_APPEND_KEY), "append_key", require_range_type);
    Recipe recipe = {
        true_names(relid, given_names(fcinfo, ARG_COLUMNS), "cols", require_range_type),
        true_names(relid, given_names(fcinfo, ARG_GROUP_BY), "group_by", require_group_type),
        append_key != NIL ? linitial(append_key) : NULL,
        text_to_cstring(PG_GETARG_TEXT_PP(ARG_METHOD)),
        PG_GETARG_INT32(ARG_SAMPLE_SIZE),
        choose_option(text_to_cstring(PG_GETARG_TEXT_PP(ARG_SCAN)), "scan", scan_mode_names, SCAN_MODES),
        PG_GETARG_BOOL(ARG_CALIBRATE),
        PG_ARGISNULL(ARG_BANDWIDTH) ? NULL : PG_GETARG_ARRAYTYPE_P(ARG_BANDWIDTH),
        PG_GETARG_INT64(ARG_SEED)};
    int dims = list_length(recipe.columns);

    if (dims == 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("no column was given"),
                errhint("Name 1 to %d columns.", KDE_MAX_DIMS));
    int most = Min(MAX_SAMPLE_SIZE, MAX_SAMPLE_VALUES / dims);
    if (recipe.sample_size < MIN_SAMPLE_SIZE || recipe.sample_size > most)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("sample_size %d is out of range", recipe.sample_size),
                errhint("Use %d to %d for this many columns; the default is 32768.", MIN_SAMPLE_SIZE, most));
    (void)method_of_name(recipe.method);
    if (recipe.bandwidth != NULL)
        (void)bandwidth_of_array(recipe.bandwidth, dims, "bandwidth");
    return recipe;
}

static void require_readable(Oid relid, const Recipe *recipe)
{
    require_access(relid, columns_require(relid, recipe_names(recipe)));
}

typedef struct Report {
    FunctionCallInfo fcinfo;
    const Recipe *recipe;
    MemoryContext memory;
    Datum record;
} Report;

static void report_build(void *argument)
{
    Report *report = argument;
    Totals totals = synopsis_totals(DatumGetObjectId(report->fcinfo->args[ARG_TABLE].value), report->recipe);
    Datum values[] = {Int64GetDatum(totals.rows), Int64GetDatum(totals.points),
                      CStringGetTextDatum(totals.method), PointerGetDatum(totals.bandwidth),
                      Int64GetDatum(totals.bytes)};
    bool nulls[lengthof(values)] = {[3] = totals.bandwidth == NULL};

    MemoryContextSwitchTo(report->memory);
    report->record = result_record(report->fcinfo, values, nulls);
}

KDE_SQL_FUNCTION(kde_build)
{
    ListCell *cell;

    require_writable("kde_build()");
    require_argument(fcinfo, ARG_TABLE, "tbl");
    Oid relid = PG_GETARG_OID(ARG_TABLE);
    List *family = lock_family(relid);
    Recipe recipe = read_recipe(fcinfo, relid);
    Report report = {fcinfo, &recipe, CurrentMemoryContext, 0};

    require_readable(relid, &recipe);
    progress_start();
    foreach (cell, family) {
        progress_table(lfirst_oid(cell), foreach_current_index(cell) + 1, list_length(family));
        build_table(lfirst_oid(cell), &recipe);
    }
    purge_orphans();
    with_latest_cache(report_build, &report);
    return report.record;
}

/* `done` keeps a partition from being refreshed both for its parent and for itself. */
static void refresh_family(FunctionCallInfo fcinfo, Oid relid, double min_stale, List **done)
{
    static const char *const actions[] = {"unchanged", "appended", "rebuilt"};
    List *family = lock_family(relid), *synopses = catalog_read(relid, NULL);
    ListCell *cell, *member;

    foreach (cell, synopses) {
        Stored *stored = lfirst(cell);
        if (!stored_resolve(stored)) {
            catalog_delete(stored);
            continue;
        }
        require_readable(relid, &stored->recipe);
        foreach (member, family) {
            char *task = psprintf("%u (%s) (%s)", lfirst_oid(member), join_names(stored->recipe.columns),
                                  join_names(stored->recipe.group_by));
            if (has_string(*done, task))
                continue;
            *done = lappend(*done, task);
            progress_table(lfirst_oid(member), foreach_current_index(member) + 1, list_length(family));
            RefreshAction action = refresh_table(lfirst_oid(member), &stored->recipe,
                                                 list_length(family) > 1 ? Max(min_stale, 0) : min_stale);
            Datum values[] = {ObjectIdGetDatum(lfirst_oid(member)), array_of_strings(stored->recipe.columns),
                              array_of_strings(stored->recipe.group_by),
                              CStringGetTextDatum(actions[action])};
            bool nulls[lengthof(values)] = {[2] = stored->recipe.group_by == NIL};
            if (action != REFRESH_UNCHANGED &&
                get_rel_relkind(lfirst_oid(member)) != RELKIND_PARTITIONED_TABLE)
                add_result_row(fcinfo, values, nulls);
        }
    }
}

KDE_SQL_FUNCTION(kde_refresh)
{
    double min_stale = PG_ARGISNULL(1) ? 0 : PG_GETARG_FLOAT8(1);
    List *done = NIL;
    ListCell *cell;

    require_writable("kde_refresh()");
    if (!(min_stale >= 0))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("min_stale %g is out of range", min_stale),
                errhint("Give a share of the rows, such as 0.05."));
    begin_result_set(fcinfo);
    progress_start();
    if (!PG_ARGISNULL(0)) {
        /* Statistics lag behind other connections, so a table that is asked for by name is not judged by
         * them. */
        refresh_family(fcinfo, PG_GETARG_OID(0), PG_ARGISNULL(1) ? -1 : min_stale, &done);
        if (done == NIL)
            ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
                    errmsg("table %s has no synopsis", table_label(PG_GETARG_OID(0))),
                    errhint("Build one with kde_build."));
        return (Datum)0;
    }
    List *tables = tables_with_synopses(NULL);
    foreach (cell, tables) {
        Oid relid = lfirst_oid(cell);
        if (table_exists(relid) && owns_relation(relid) && !is_other_sessions(relid) &&
            check_access(relid, NIL) == ACCESS_GRANTED)
            refresh_family(fcinfo, relid, min_stale, &done);
    }
    purge_orphans();
    return (Datum)0;
}

KDE_SQL_FUNCTION(kde_drop)
{
    Oid relid = PG_GETARG_OID(0);
    ListCell *member, *cell;
    int dropped = 0;

    require_writable("kde_drop()");
    List *family = lock_family(relid),
         *names = PG_NARGS() > 1 ? true_names(relid, given_names(fcinfo, 1), "cols", NULL) : NIL;
    foreach (member, family) {
        List *synopses = catalog_read(lfirst_oid(member), NULL);
        foreach (cell, synopses) {
            Stored *stored = lfirst(cell);
            (void)stored_resolve(stored);
            if (PG_NARGS() > 1 && !same_names(stored->recipe.columns, names))
                continue;
            catalog_delete(stored);
            dropped += stored->relid == relid;
        }
    }
    if (dropped == 0)
        ereport(NOTICE, errmsg("table %s has no such synopsis, skipping", table_label(relid)));
    PG_RETURN_INT32(dropped);
}
