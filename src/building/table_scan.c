#include "building/table_scan.h"

#include "commands/defrem.h"
#include "executor/spi.h"
#include "foreign/foreign.h"
#include "utils/datum.h"
#include "utils/varlena.h"

#include "catalog/catalog.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/expression.h"
#include "pg/sql_values.h"

/* The parameters are not marked constant, which keeps the planner from copying them into the plan. */
static NullableDatum *query_row(const char *sql, ParamListInfo parameters)
{
    MemoryContext caller = CurrentMemoryContext;

    SPI_connect();
    if (SPI_execute_extended(sql, &(SPIExecuteOptions){.params = parameters, .read_only = true}) !=
            SPI_OK_SELECT ||
        SPI_processed != 1)
        elog(ERROR, "could not run %s", sql);
    TupleDesc description = SPI_tuptable->tupdesc;
    MemoryContext inner = MemoryContextSwitchTo(caller);
    NullableDatum *row = palloc(sizeof(NullableDatum) * description->natts);
    for (int i = 0; i < description->natts; i++) {
        row[i].value = SPI_getbinval(SPI_tuptable->vals[0], description, i + 1, &row[i].isnull);
        if (!row[i].isnull)
            row[i].value = datumCopy(row[i].value, TupleDescAttr(description, i)->attbyval,
                                     TupleDescAttr(description, i)->attlen);
    }
    MemoryContextSwitchTo(inner);
    SPI_finish();
    return row;
}

static char *source_sql(const TableScan *scan, BlockChoice choice)
{
    char *table = psprintf("ONLY %s", table_sql_name(scan->relid));

    if (choice.pages == 0)
        return table;
    return psprintf("%s TABLESAMPLE %s.kde_blocks(%lld, %lld, %.17g, '%lld')", table, extension_schema_sql(),
                    (long long)choice.blocks, (long long)choice.pages, choice.row_share,
                    (long long)choice.seed);
}

int64 count_rows_in(const TableScan *scan, BlockChoice choice)
{
    return DatumGetInt64(
        query_row(psprintf("SELECT count(*) FROM %s", source_sql(scan, choice)), NULL)->value);
}

static Datum array_of_rows(const TableScan *scan)
{
    Datum *elements = palloc(sizeof(Datum) * scan->row_count);

    for (size_t i = 0; i < scan->row_count; i++)
        elements[i] = PointerGetDatum(&scan->rows[i]);
    return PointerGetDatum(construct_array(elements, (int)scan->row_count, TIDOID, sizeof(ItemPointerData),
                                           false, TYPALIGN_SHORT));
}

static void run_calls(const TableScan *scan, const char *source, const List *calls)
{
    int count = list_length(calls), nest_level = NewGUCNestLevel();
    ParamListInfo parameters = makeParamList(count + (scan->rows != NULL));
    List *columns = NIL;
    StringInfoData sql;

    initStringInfo(&sql);
    for (int i = 0; i < count; i++) {
        const AggregateCall *call = list_nth(calls, i);
        parameters->params[i] =
            (ParamExternData){.value = datum_of_bytes(call->instructions), .ptype = BYTEAOID};
        appendStringInfo(&sql, "%s %s.%s($%d", i == 0 ? "SELECT" : ",", extension_schema_sql(),
                         call->aggregate, i + 1);
        for (int c = 0; c < list_length(call->columns); c++)
            appendStringInfo(&sql, ", %s", column_sql(list_nth(call->columns, c)));
        appendStringInfoChar(&sql, ')');
        columns = list_concat(columns, call->columns);
    }
    /* OFFSET keeps the aggregates from being sent to the remote server. */
    if (scan->pull_rows)
        source = psprintf("(SELECT %s FROM %s OFFSET 0) pulled",
                          join_names(column_names(input_columns(columns))), source);
    appendStringInfo(&sql, " FROM %s", source);
    if (scan->rows != NULL) {
        parameters->params[count] = (ParamExternData){.value = array_of_rows(scan), .ptype = TIDARRAYOID};
        appendStringInfo(&sql, " WHERE ctid = ANY ($%d)", count + 1);
        set_scoped("enable_seqscan", "off");
        set_scoped("enable_tidscan", "on");
    }
    const NullableDatum *row = query_row(sql.data, parameters);
    AtEOXact_GUC(false, nest_level);
    for (int i = 0; i < count; i++) {
        ((AggregateCall *)list_nth(calls, i))->result =
            row[i].isnull ? (Bytes){0} : bytes_of_datum(row[i].value);
        pfree(DatumGetPointer(parameters->params[i].value));
    }
}

void scan_table(const TableScan *scan, BlockChoice choice, const List *calls)
{
    if (calls != NIL)
        run_calls(scan, source_sql(scan, choice), calls);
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
} Trial;

/* Sends the aggregate with a condition that no row meets. */
static void try_call(void *argument)
{
    Trial *trial = argument;
    const char *name = column_sql(linitial(input_columns(trial->call.columns)));

    run_calls(trial->scan,
              psprintf("ONLY %s WHERE CASE WHEN $1 IS NULL THEN %s IS NULL ELSE false END",
                       table_sql_name(trial->scan->relid), name),
              list_make1(&trial->call));
}

/* Any failure but a missing function is the build's. */
bool shard_runs(const TableScan *scan, AggregateCall call)
{
    if (!lists_extension(GetForeignServer(GetForeignTable(scan->relid)->serverid)))
        return false;
    ErrorData *error = attempt(try_call, &(Trial){scan, call});
    if (error != NULL && error->sqlerrcode != ERRCODE_UNDEFINED_FUNCTION &&
        error->sqlerrcode != ERRCODE_UNDEFINED_SCHEMA)
        ReThrowError(error);
    return error == NULL;
}

void notice_pulling_rows(Oid relid)
{
    ereport(NOTICE,
            errmsg("pulling the rows of %s from server \"%s\"", table_label(relid),
                   GetForeignServer(GetForeignTable(relid)->serverid)->servername),
            errhint("With postgres_fdw, only summaries travel once the shard has this version of kdeaqp in "
                    "the same schema, "
                    "and the server has OPTIONS (extensions 'kdeaqp')."));
}
