#include "advisor/workload.h"

#include "commands/extension.h"
#include "executor/spi.h"

#include "pg/settings.h"

#define MOST_STATEMENTS 500
/* Among all that a server has run, tables smaller than this are not worth a synopsis. */
#define FEWEST_PAGES_WORTH_ADVICE 100

static const char schema_sql[] = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE oid = %u";
static const char statements_sql[] =
    "SELECT query, sum(total_exec_time) FROM %s.pg_stat_statements "
    "WHERE dbid = %u AND query ~* '\\mselect\\M' AND query ~* "
    "'\\m(count|sum|avg|min|max|stddev|var|percentile|group|distinct)' "
    "AND query !~* '\\m(kde_|pg_catalog|pg_stat_)' GROUP BY 1 ORDER BY 2 DESC LIMIT %d";

/* The columns of statements_sql, as SPI numbers them. */
typedef enum {
    STATEMENT_TEXT = 1,
    STATEMENT_TIME
} StatementField;

static void add_query(Workload *workload, const char *text, double weight)
{
    WorkloadQuery *query = palloc(sizeof(WorkloadQuery));

    *query = (WorkloadQuery){.text = text, .weight = weight};
    workload->queries = lappend(workload->queries, query);
}

Workload given_workload(const List *texts)
{
    Workload workload = {0};
    ListCell *cell;

    foreach (cell, texts)
        if (lfirst(cell) != NULL)
            add_query(&workload, lfirst(cell), 1);
    return workload;
}

static Oid require_pg_stat_statements(void)
{
    Oid extension = get_extension_oid("pg_stat_statements", true);

    if (!OidIsValid(extension))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("no queries were given, and pg_stat_statements is not installed"),
                errhint("Pass the queries as an array, or CREATE EXTENSION pg_stat_statements."));
    return extension;
}

/* Leaves them in SPI_tuptable. */
static void select_statements(Oid extension)
{
    SPI_execute(psprintf(schema_sql, extension), true, 0);
    const char *schema = SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1);

    SPI_execute(psprintf(statements_sql, schema, MyDatabaseId, MOST_STATEMENTS), true, 0);
}

static void add_statement(Workload *workload, HeapTuple row, TupleDesc description)
{
    bool is_null;
    Datum total_time = SPI_getbinval(row, description, STATEMENT_TIME, &is_null);

    add_query(workload, SPI_getvalue(row, description, STATEMENT_TEXT), DatumGetFloat8(total_time));
}

Workload recorded_workload(void)
{
    Oid extension = require_pg_stat_statements();
    Workload workload = {.fewest_pages = FEWEST_PAGES_WORTH_ADVICE};
    MemoryContext caller = CurrentMemoryContext;
    int nest_level = NewGUCNestLevel();

    set_scoped("search_path", "pg_catalog, pg_temp");
    SPI_connect();
    select_statements(extension);

    MemoryContext inner = MemoryContextSwitchTo(caller);
    for (uint64 row = 0; row < SPI_processed; row++)
        add_statement(&workload, SPI_tuptable->vals[row], SPI_tuptable->tupdesc);
    MemoryContextSwitchTo(inner);

    SPI_finish();
    AtEOXact_GUC(false, nest_level);
    return workload;
}
