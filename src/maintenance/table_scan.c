#include "maintenance/table_scan.h"

#include "commands/defrem.h"
#include "foreign/foreign.h"
#include "utils/varlena.h"

#include "catalog/installation.h"
#include "maintenance/owner_query.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/name_lists.h"
#include "pg/settings.h"
#include "pg/user_table.h"

bool scans_foreign_table(const TableScan *scan)
{
    return get_rel_relkind(scan->relid) == RELKIND_FOREIGN_TABLE;
}

static bool sends_calls_to_shard(const TableScan *scan)
{
    return scans_foreign_table(scan) && !scan->pull_rows;
}

/* Shards know the aggregates by the names that every release has. */
static const char *aggregate_schema(const TableScan *scan)
{
    if (!objects_are_from(RELEASE_1_2) || sends_calls_to_shard(scan))
        return extension_schema_sql();
    return CATALOG_SCHEMA;
}

static void append_column(OwnerQuery *query, const Column *column)
{
    if (column->number != InvalidAttrNumber)
        appendStringInfoString(&query->sql, quote_identifier(column->name));
    else
        append_expression(query, column->expression);
}

static void append_table(OwnerQuery *query, const TableScan *scan, BlockChoice choice)
{
    appendStringInfo(&query->sql, " FROM ONLY %s", table_sql_name(scan->relid));
    if (choice.pages > 0)
        appendStringInfo(&query->sql, " TABLESAMPLE %s.kde_blocks(%lld, %lld, %.17g, '%lld')",
                         extension_schema_sql(), (long long)choice.blocks, (long long)choice.pages,
                         choice.row_share, (long long)choice.seed);
}

/* OFFSET keeps the aggregates from being sent to the remote server. */
static void append_pulled_rows(OwnerQuery *query, const TableScan *scan, const List *columns)
{
    ListCell *cell;

    appendStringInfoString(&query->sql, " FROM (SELECT");
    foreach (cell, columns) {
        appendStringInfoString(&query->sql, foreach_current_index(cell) > 0 ? ", " : " ");
        append_column(query, lfirst(cell));
        appendStringInfo(&query->sql, " AS c%d", foreach_current_index(cell));
    }
    append_table(query, scan, PLAIN_SCAN);
    appendStringInfoString(&query->sql, " OFFSET 0) pulled");
}

/* The Columns of all the calls, each once. */
static List *columns_of_calls(const List *calls)
{
    List *columns = NIL;
    ListCell *call_cell, *cell;

    foreach (call_cell, calls) {
        const AggregateCall *call = lfirst(call_cell);

        foreach (cell, call->columns) {
            Column *column = lfirst(cell);

            if (column_position(columns, column->name) < 0)
                columns = lappend(columns, column);
        }
    }
    return columns;
}

/* When rows are pulled, a column goes by its place among those `pulled`. */
static void append_call(OwnerQuery *query, const TableScan *scan, const AggregateCall *call,
                        const List *pulled)
{
    ListCell *cell;

    appendStringInfo(&query->sql, "%s.%s(", aggregate_schema(scan), call->aggregate);
    append_value(query, BYTEAOID, (NullableDatum){.value = datum_of_bytes(call->instructions)});
    foreach (cell, call->columns) {
        const Column *column = lfirst(cell);

        appendStringInfoString(&query->sql, ", ");
        if (scan->pull_rows)
            appendStringInfo(&query->sql, "c%d", column_position(pulled, column->name));
        else
            append_column(query, column);
    }
    appendStringInfoChar(&query->sql, ')');
}

static OwnerQuery query_of_calls(const TableScan *scan, BlockChoice choice, const List *calls)
{
    List *pulled = scan->pull_rows ? columns_of_calls(calls) : NIL;
    OwnerQuery query;
    ListCell *cell;

    owner_query_init(&query);
    foreach (cell, calls) {
        appendStringInfoString(&query.sql, foreach_current_index(cell) == 0 ? "SELECT " : ", ");
        append_call(&query, scan, lfirst(cell), pulled);
    }

    if (scan->pull_rows)
        append_pulled_rows(&query, scan, pulled);
    else
        append_table(&query, scan, choice);
    return query;
}

int64 count_rows_in(const TableScan *scan, BlockChoice choice)
{
    OwnerQuery query;

    owner_query_init(&query);
    appendStringInfoString(&query.sql, "SELECT count(*)");
    append_table(&query, scan, choice);
    return DatumGetInt64(run_owner_query(&query, plan_owner_query(&query))->value);
}

static Datum array_of_rows(const TableScan *scan)
{
    Datum *elements = palloc(sizeof(Datum) * scan->row_count);

    for (size_t i = 0; i < scan->row_count; i++)
        elements[i] = PointerGetDatum(&scan->rows[i]);
    return PointerGetDatum(construct_array(elements, (int)scan->row_count, TIDOID, sizeof(ItemPointerData),
                                           false, TYPALIGN_SHORT));
}

/* A foreign scan of rows has its table's number. One whose aggregates were pushed down has none. */
static bool runs_on_shard(const PlannedStmt *plan)
{
    return IsA(plan->planTree, ForeignScan) && ((const Scan *)plan->planTree)->scanrelid == 0;
}

/* The settings last until the enclosing nest level ends. */
static void restrict_to_listed_rows(OwnerQuery *query, const TableScan *scan)
{
    appendStringInfoString(&query->sql, " WHERE ctid = ANY (");
    append_value(query, TIDARRAYOID, (NullableDatum){.value = array_of_rows(scan)});
    appendStringInfoChar(&query->sql, ')');
    set_scoped("enable_seqscan", "off");
    set_scoped("enable_tidscan", "on");
}

static void set_results(const List *calls, const NullableDatum *row)
{
    for (int i = 0; i < list_length(calls); i++) {
        AggregateCall *call = list_nth(calls, i);

        call->result = row[i].isnull ? (Bytes){0} : bytes_of_datum(row[i].value);
    }
}

void scan_table(TableScan *scan, BlockChoice choice, const List *calls)
{
    if (calls == NIL)
        return;

    /* The query and its plan are freed afterwards. The results are the caller's. */
    MemoryContext memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp scan", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(memory);
    int nest_level = NewGUCNestLevel();

    OwnerQuery query = query_of_calls(scan, choice, calls);
    if (scan->rows != NULL)
        restrict_to_listed_rows(&query, scan);
    PlannedStmt *plan = plan_owner_query(&query);
    /* Whatever the reason, as when the planner takes pulling to be cheaper. */
    if (sends_calls_to_shard(scan) && !runs_on_shard(plan))
        start_pulling_rows(scan, SHARD_NOT_ASKED);

    MemoryContextSwitchTo(caller);
    set_results(calls, run_owner_query(&query, plan));
    AtEOXact_GUC(false, nest_level);
    MemoryContextDelete(memory);
}

static ForeignServer *server_of(Oid relid)
{
    return GetForeignServer(GetForeignTable(relid)->serverid);
}

static bool lists_extension(const ForeignServer *server)
{
    ListCell *cell;
    List *names;

    foreach (cell, server->options) {
        DefElem *option = lfirst(cell);
        if (strcmp(option->defname, "extensions") == 0 &&
            SplitIdentifierString(pstrdup(defGetString(option)), ',', &names))
            return has_string(names, "kdeaqp");
    }
    return false;
}

typedef struct Trial {
    const TableScan *scan;
    AggregateCall call;
    bool was_sent;
} Trial;

/* Only the shard sees that the parameter is NULL, and then that no row can meet the condition. */
static void try_call(void *argument)
{
    Trial *trial = argument;
    OwnerQuery query = query_of_calls(trial->scan, PLAIN_SCAN, list_make1(&trial->call));

    appendStringInfoString(&query.sql, " WHERE (");
    append_column(&query, linitial(trial->call.columns));
    appendStringInfoString(&query.sql, " IS NULL) = ");
    append_value(&query, BOOLOID, (NullableDatum){.isnull = true});
    PlannedStmt *plan = plan_owner_query(&query);
    trial->was_sent = runs_on_shard(plan);
    if (trial->was_sent)
        (void)run_owner_query(&query, plan);
}

static bool is_missing_function(const ErrorData *error)
{
    return error->sqlerrcode == ERRCODE_UNDEFINED_FUNCTION || error->sqlerrcode == ERRCODE_UNDEFINED_SCHEMA ||
           error->sqlerrcode == ERRCODE_INSUFFICIENT_PRIVILEGE;
}

/* Any failure but a function that is missing, or withheld from the owner, is the build's. */
ShardAnswer ask_shard_to_run(const TableScan *scan, AggregateCall call)
{
    Trial trial = {.scan = scan, .call = call};

    if (!lists_extension(server_of(scan->relid)))
        return SHARD_LACKS_FUNCTION;

    ErrorData *error = attempt(try_call, &trial);
    if (error == NULL)
        return trial.was_sent ? SHARD_RUNS_IT : SHARD_NOT_ASKED;
    if (!is_missing_function(error))
        ReThrowError(error);
    return SHARD_LACKS_FUNCTION;
}

static int hint_against_pulling(ShardAnswer why)
{
    if (why == SHARD_NOT_ASKED)
        return errhint(
            "postgres_fdw does not send some expressions, nor a column of an enum, a domain or "
            "another type of your own. Give the foreign table's columns built-in types, such as text.");
    return errhint("With postgres_fdw, only summaries travel once the shard has this version of kdeaqp in "
                   "the same schema, and the server has OPTIONS (extensions 'kdeaqp').");
}

void start_pulling_rows(TableScan *scan, ShardAnswer why)
{
    scan->pull_rows = true;
    ereport(NOTICE,
            errmsg("pulling the rows of %s from server \"%s\"", table_label(scan->relid),
                   server_of(scan->relid)->servername),
            hint_against_pulling(why));
}
