#include "building/table_scan.h"

#include "access/xact.h"
#include "commands/defrem.h"
#include "executor/spi.h"
#include "foreign/foreign.h"
#include "utils/datum.h"
#include "utils/resowner.h"
#include "utils/varlena.h"

#include "catalog/catalog.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/sql_values.h"

/*
 * Runs a query for one value. `bytes`, if any, is $1, which the planner is kept from copying into the
 * plan.
 */
static NullableDatum query_value(const char *sql, const Bytes *bytes)
{
    MemoryContext caller = CurrentMemoryContext;
    ParamListInfo parameters = makeParamList(1);
    NullableDatum result = {.isnull = true};

    parameters->params[0] = (ParamExternData){
        .value = bytes != NULL ? datum_of_bytes(*bytes) : 0, .isnull = bytes == NULL, .ptype = BYTEAOID};
    SPI_connect();
    if (SPI_execute_extended(sql, &(SPIExecuteOptions){.params = parameters, .read_only = true}) !=
            SPI_OK_SELECT ||
        SPI_processed != 1)
        elog(ERROR, "could not run %s", sql);
    Form_pg_attribute attribute = TupleDescAttr(SPI_tuptable->tupdesc, 0);
    Datum value = SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &result.isnull);
    MemoryContext inner = MemoryContextSwitchTo(caller);
    if (!result.isnull)
        result.value = datumCopy(value, attribute->attbyval, attribute->attlen);
    MemoryContextSwitchTo(inner);
    SPI_finish();
    return result;
}

static char *key_condition(const TableScan *scan, const char *comparison, const char *key)
{
    return psprintf(" WHERE %s %s %s::%s", quote_identifier(scan->append_key->name), comparison,
                    quote_literal_cstr(key), format_type_be_qualified(scan->append_key->type));
}

static char *source_sql(const TableScan *scan, BlockChoice choice)
{
    StringInfoData sql;

    initStringInfo(&sql);
    appendStringInfo(&sql, "ONLY %s", table_sql_name(scan->relid));
    if (choice.pages > 0)
        appendStringInfo(&sql, " TABLESAMPLE %s.kde_blocks(%lld, %lld, %.17g, '%lld')",
                         extension_schema_sql(), (long long)choice.blocks, (long long)choice.pages,
                         choice.row_share, (long long)choice.seed);
    if (scan->after != NULL)
        appendStringInfoString(&sql, key_condition(scan, ">", scan->after));
    return sql.data;
}

static NullableDatum run_aggregate(const TableScan *scan, const char *aggregate, const char *source,
                                   Bytes instructions)
{
    List *columns = list_concat_copy(scan->columns, scan->group_by), *names = NIL, *distinct = NIL;
    ListCell *cell;

    foreach (cell, columns) {
        char *name = ((Column *)lfirst(cell))->name;
        names = lappend(names, name);
        distinct = has_string(distinct, name) ? distinct : lappend(distinct, name);
    }
    /* OFFSET keeps the aggregate from being sent to the remote server. */
    if (scan->pull_rows)
        source = psprintf("(SELECT %s FROM %s OFFSET 0) pulled", join_names(distinct), source);
    return query_value(psprintf("SELECT %s.%s($1, %s) FROM %s", extension_schema_sql(), aggregate,
                                join_names(names), source),
                       &instructions);
}

void scan_pilot(const TableScan *scan, BlockChoice choice, Sample *sample)
{
    Host host = host_in(CurrentMemoryContext);
    Shape expected = sample->shape;
    NullableDatum result =
        run_aggregate(scan, "kde_pilot", source_sql(scan, choice), sample_encode(&host, sample));

    if (result.isnull)
        return;
    check_status(sample_decode(&host, bytes_of_datum(result.value), sample), "the pilot sample");
    check_status(same_shape(&expected, &sample->shape) ? KDE_OK : KDE_DAMAGED, "the pilot sample");
    pfree(DatumGetPointer(result.value));
}

void scan_summary(const TableScan *scan, BlockChoice choice, Layout *layout, Summary *summary)
{
    Host host = host_in(CurrentMemoryContext);
    NullableDatum result =
        run_aggregate(scan, "kde_scan", source_sql(scan, choice), layout_encode(&host, layout));

    if (result.isnull)
        *summary = summary_create(&host, layout);
    else
        check_status(summary_decode(&host, bytes_of_datum(result.value), summary), "the scan's summary");
}

char *scan_watermark(const TableScan *scan)
{
    NullableDatum greatest =
        query_value(psprintf("SELECT max(%s)::text FROM ONLY %s", quote_identifier(scan->append_key->name),
                             table_sql_name(scan->relid)),
                    NULL);
    return greatest.isnull ? NULL : TextDatumGetCString(greatest.value);
}

int64 scan_rows_at(const TableScan *scan, const char *key)
{
    return DatumGetInt64(query_value(psprintf("SELECT count(*) FROM ONLY %s%s", table_sql_name(scan->relid),
                                              key_condition(scan, "=", key)),
                                     NULL)
                             .value);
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

/* Sends the pilot a condition that no row meets. Any failure but a missing function is the build's. */
static bool shard_has_extension(const TableScan *scan, const Shape *shape)
{
    MemoryContext caller = CurrentMemoryContext;
    ResourceOwner owner = CurrentResourceOwner;
    Host host = host_in(caller);
    Sample empty = sample_create(shape, 0, 0);
    const char *name = quote_identifier(((const Column *)linitial(scan->columns))->name);
    char *source = psprintf("ONLY %s WHERE CASE WHEN $1 IS NULL THEN %s IS NULL ELSE false END",
                            table_sql_name(scan->relid), name);
    volatile bool found = true;

    BeginInternalSubTransaction(NULL);
    PG_TRY();
    {
        run_aggregate(scan, "kde_pilot", source, sample_encode(&host, &empty));
        ReleaseCurrentSubTransaction();
    }
    PG_CATCH();
    {
        MemoryContextSwitchTo(caller);
        ErrorData *error = CopyErrorData();
        FlushErrorState();
        RollbackAndReleaseCurrentSubTransaction();
        MemoryContextSwitchTo(caller);
        CurrentResourceOwner = owner;
        if (error->sqlerrcode != ERRCODE_UNDEFINED_FUNCTION && error->sqlerrcode != ERRCODE_UNDEFINED_SCHEMA)
            ReThrowError(error);
        found = false;
    }
    PG_END_TRY();
    MemoryContextSwitchTo(caller);
    CurrentResourceOwner = owner;
    return found;
}

bool shard_can_summarise(const TableScan *scan, const Shape *shape)
{
    ForeignServer *server = GetForeignServer(GetForeignTable(scan->relid)->serverid);

    if (lists_extension(server) && shard_has_extension(scan, shape))
        return true;
    ereport(NOTICE,
            errmsg("pulling the rows of %s from server \"%s\"", table_label(scan->relid), server->servername),
            errhint("With postgres_fdw, only summaries travel once the shard has kdeaqp in the same schema, "
                    "and the server has OPTIONS (extensions 'kdeaqp')."));
    return false;
}
