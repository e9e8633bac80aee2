#include "maintenance/table_scan.h"

#include "commands/defrem.h"
#include "foreign/foreign.h"
#include "utils/varlena.h"

#include "catalog/catalog.h"
#include "maintenance/owner_query.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/sql_values.h"

static bool is_foreign(const TableScan *scan)
{
    return get_rel_relkind(scan->relid) == RELKIND_FOREIGN_TABLE;
}

/* Shards know the aggregates by the names that every release has. */
static const char *aggregate_schema(const TableScan *scan)
{
    if (!objects_are_from(RELEASE_1_2) || (is_foreign(scan) && !scan->pull_rows))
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
    append_table(query, scan, (BlockChoice){0});
    appendStringInfoString(&query->sql, " OFFSET 0) pulled");
}

static OwnerQuery query_of_calls(const TableScan *scan, BlockChoice choice, const List *calls)
{
    List *pulled = NIL;
    OwnerQuery query;
    ListCell *call_cell, *cell;

    owner_query_init(&query);
    foreach (call_cell, calls) {
        const AggregateCall *call = lfirst(call_cell);
        appendStringInfo(&query.sql, "%s %s.%s(", foreach_current_index(call_cell) == 0 ? "SELECT" : ",",
                         aggregate_schema(scan), call->aggregate);
        append_value(&query, BYTEAOID, (NullableDatum){.value = datum_of_bytes(call->instructions)});
        foreach (cell, call->columns) {
            const Column *column = lfirst(cell);
            appendStringInfoString(&query.sql, ", ");
            if (!scan->pull_rows) {
                append_column(&query, column);
                continue;
            }
            if (column_position(pulled, column->name) < 0)
                pulled = lappend(pulled, lfirst(cell));
            appendStringInfo(&query.sql, "c%d", column_position(pulled, column->name));
        }
        appendStringInfoChar(&query.sql, ')');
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

/* A scan of a foreign table that aggregates nothing there is one of the table's rows, and has its number. */
static bool runs_on_shard(const PlannedStmt *plan)
{
    return IsA(plan->planTree, ForeignScan) && ((const Scan *)plan->planTree)->scanrelid == 0;
}

static void run_calls(TableScan *scan, BlockChoice choice, const List *calls, MemoryContext results)
{
    OwnerQuery query = query_of_calls(scan, choice, calls);
    ListCell *cell;

    if (scan->rows != NULL) {
        appendStringInfoString(&query.sql, " WHERE ctid = ANY (");
        append_value(&query, TIDARRAYOID, (NullableDatum){.value = array_of_rows(scan)});
        appendStringInfoChar(&query.sql, ')');
        set_scoped("enable_seqscan", "off");
        set_scoped("enable_tidscan", "on");
    }
    PlannedStmt *plan = plan_owner_query(&query);
    /* Whatever the reason, as when the planner takes pulling to be cheaper. */
    if (is_foreign(scan) && !scan->pull_rows && !runs_on_shard(plan))
        start_pulling_rows(scan, SHARD_NOT_ASKED);
    MemoryContextSwitchTo(results);
    const NullableDatum *row = run_owner_query(&query, plan);
    foreach (cell, calls) {
        const NullableDatum *result = &row[foreach_current_index(cell)];
        ((AggregateCall *)lfirst(cell))->result = result->isnull ? (Bytes){0} : bytes_of_datum(result->value);
    }
}

void scan_table(TableScan *scan, BlockChoice choice, const List *calls)
{
    if (calls == NIL)
        return;
    MemoryContext memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp scan", ALLOCSET_DEFAULT_SIZES);
    int nest_level = NewGUCNestLevel();

    run_calls(scan, choice, calls, MemoryContextSwitchTo(memory));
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
    OwnerQuery query = query_of_calls(trial->scan, (BlockChoice){0}, list_make1(&trial->call));

    appendStringInfoString(&query.sql, " WHERE (");
    append_column(&query, linitial(trial->call.columns));
    appendStringInfoString(&query.sql, " IS NULL) = ");
    append_value(&query, BOOLOID, (NullableDatum){.isnull = true});
    PlannedStmt *plan = plan_owner_query(&query);
    trial->was_sent = runs_on_shard(plan);
    if (trial->was_sent)
        (void)run_owner_query(&query, plan);
}

/* Any failure but a function that is missing, or withheld from the owner, is the build's. */
ShardAnswer ask_shard_to_run(const TableScan *scan, AggregateCall call)
{
    Trial trial = {scan, call, false};

    if (!lists_extension(server_of(scan->relid)))
        return SHARD_LACKS_FUNCTION;
    ErrorData *error = attempt(try_call, &trial);
    if (error == NULL)
        return trial.was_sent ? SHARD_RUNS_IT : SHARD_NOT_ASKED;
    if (error->sqlerrcode != ERRCODE_UNDEFINED_FUNCTION && error->sqlerrcode != ERRCODE_UNDEFINED_SCHEMA &&
        error->sqlerrcode != ERRCODE_INSUFFICIENT_PRIVILEGE)
        ReThrowError(error);
    return SHARD_LACKS_FUNCTION;
}

void start_pulling_rows(TableScan *scan, ShardAnswer why)
{
    scan->pull_rows = true;
    ereport(
        NOTICE,
        errmsg("pulling the rows of %s from server \"%s\"", table_label(scan->relid),
               server_of(scan->relid)->servername),
        why == SHARD_NOT_ASKED
            ? errhint(
                  "postgres_fdw does not send some expressions, nor a column of an enum, a domain or "
                  "another type of your own. Give the foreign table's columns built-in types, such as text.")
            : errhint("With postgres_fdw, only summaries travel once the shard has this version of kdeaqp in "
                      "the same schema, and the server has OPTIONS (extensions 'kdeaqp')."));
}
