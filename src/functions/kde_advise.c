/* kde_advise and kde_explain. */
#include "advisor/request_definition.h"

#include <math.h>

#include "access/xact.h"
#include "commands/extension.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "utils/snapmgr.h"

#include "advisor/choose_synopses.h"
#include "advisor/measure_table.h"
#include "advisor/statement_text.h"
#include "catalog/cache.h"
#include "catalog/definition_text.h"
#include "executor/served_run.h"
#include "executor/statement_node.h"
#include "functions/kde_list.h"
#include "pg/attempt.h"
#include "pg/expression.h"
#include "pg/privileges.h"
#include "pg/settings.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"
#include "query/lookup.h"

#define MOST_STATEMENTS 500
/* Among all that a server has run, tables smaller than this are not worth a synopsis. */
#define FEWEST_PAGES_WORTH_ADVICE 100
/* A need joins a synopsis whose groups are at most this many times its own, or are few in any case. */
#define MOST_DILUTION 1.5
#define FEW_GROUPS 2000
#define MOST_ADVISED_AXES 8

/* A synopsis to propose, and the queries that want it. */
typedef struct Proposal {
    Oid relid;
    Definition *definition;
    double weight, combinations;
    Bitmapset *queries;
} Proposal;

typedef struct Asked {
    const char *text;
    int number;
    double weight;
    List *proposals;
    List **counted; /* Proposals whose combinations are known */
} Asked;

static double combinations_of(Oid relid, const Definition *definition, List **counted)
{
    Proposal *known = palloc(sizeof(Proposal));
    ListCell *cell;

    foreach (cell, *counted)
        if (((Proposal *)lfirst(cell))->relid == relid &&
            same_names(((Proposal *)lfirst(cell))->definition->group_by, definition->group_by))
            return ((Proposal *)lfirst(cell))->combinations;
    *known = (Proposal){relid, merge_definitions(definition, definition), 0,
                        count_combinations(relid, definition->group_by), NULL};
    *counted = lappend(*counted, known);
    return known->combinations;
}

static void propose_for(Asked *question, const Planning *planning)
{
    ListCell *cell;

    foreach (cell, planning->found.requests) {
        const Request *request = lfirst(cell);
        RefusalKind missing = lookup_foresee(request).refusal.kind;
        Definition *definition = missing == REFUSAL_NO_SYNOPSIS || missing == REFUSAL_UNREADABLE
                                     ? definition_for_request(request)
                                     : NULL;
        if (definition == NULL)
            continue;
        Proposal *proposal = palloc(sizeof(Proposal));
        *proposal = (Proposal){request->relid, definition, question->weight,
                               combinations_of(request->relid, definition, question->counted),
                               bms_make_singleton(question->number)};
        if (proposal->combinations <= MAX_GROUPS)
            question->proposals = lappend(question->proposals, proposal);
    }
}

/* The subtransaction ends the read-only mode again. */
static void examine_question(void *argument)
{
    Planning planning = {.collects = true};
    bool has_parameters;

    XactReadOnly = true;
    (void)plan_text(((Asked *)argument)->text, &planning, &has_parameters);
    propose_for(argument, &planning);
}

static List *recorded_questions(void)
{
    Oid extension = get_extension_oid("pg_stat_statements", true);
    MemoryContext caller = CurrentMemoryContext;
    int nest_level = NewGUCNestLevel();
    List *questions = NIL;
    bool is_null;

    if (!OidIsValid(extension))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("no queries were given, and pg_stat_statements is not installed"),
                errhint("Pass the queries as an array, or CREATE EXTENSION pg_stat_statements."));
    set_scoped("search_path", "pg_catalog, pg_temp");
    SPI_connect();
    SPI_execute(
        psprintf("SELECT extnamespace::regnamespace::text FROM pg_extension WHERE oid = %u", extension), true,
        0);
    SPI_execute(psprintf("SELECT query, sum(total_exec_time) FROM %s.pg_stat_statements "
                         "WHERE dbid = %u AND query ~* '\\mselect\\M' AND query ~* "
                         "'\\m(count|sum|avg|min|max|stddev|var|percentile|group|distinct)' "
                         "AND query !~* '\\m(kde_|pg_catalog|pg_stat_)' GROUP BY 1 ORDER BY 2 DESC LIMIT %d",
                         SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1), MyDatabaseId,
                         MOST_STATEMENTS),
                true, 0);
    MemoryContext inner = MemoryContextSwitchTo(caller);
    for (uint64 row = 0; row < SPI_processed; row++) {
        Asked *question = palloc(sizeof(Asked));
        *question = (Asked){.text = SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, 1),
                            .weight = DatumGetFloat8(
                                SPI_getbinval(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, 2, &is_null))};
        questions = lappend(questions, question);
    }
    MemoryContextSwitchTo(inner);
    SPI_finish();
    AtEOXact_GUC(false, nest_level);
    return questions;
}

static List *given_questions(Datum array)
{
    List *texts = strings_of_array(array), *questions = NIL;
    ListCell *cell;

    foreach (cell, texts) {
        Asked *question = palloc(sizeof(Asked));
        *question = (Asked){.text = lfirst(cell), .weight = 1};
        questions = question->text != NULL ? lappend(questions, question) : questions;
    }
    return questions;
}

static int by_combinations(const ListCell *a, const ListCell *b)
{
    const Proposal *one = lfirst(a), *other = lfirst(b);
    return one->combinations != other->combinations
               ? (one->combinations < other->combinations ? 1 : -1)
               : bms_next_member(one->queries, -1) - bms_next_member(other->queries, -1);
}

static int by_weight(const ListCell *a, const ListCell *b)
{
    const Proposal *one = lfirst(a), *other = lfirst(b);
    return one->weight != other->weight ? (one->weight < other->weight ? 1 : -1) : by_combinations(a, b);
}

static bool suits(const Proposal *part, double combinations)
{
    return combinations <= Max(FEW_GROUPS, MOST_DILUTION * part->combinations);
}

/* Each need, from those with the most groups down, joins the synopsis that it leaves with the fewest. */
static List *merge_proposals(List *needs, List **counted)
{
    List *merged = NIL;
    ListCell *need_cell, *cell;

    list_sort(needs, by_combinations);
    foreach (need_cell, needs) {
        Proposal *need = lfirst(need_cell), *best = NULL, joined = {0};
        foreach (cell, merged) {
            Proposal *host = lfirst(cell);
            Definition *both =
                host->relid == need->relid ? merge_definitions(host->definition, need->definition) : NULL;
            if (both == NULL ||
                list_length(both->columns) > Max(MOST_ADVISED_AXES, list_length(host->definition->columns)))
                continue;
            double combinations = combinations_of(need->relid, both, counted);
            if (suits(host, combinations) && suits(need, combinations) &&
                (best == NULL || combinations < joined.combinations)) {
                best = host;
                joined = (Proposal){host->relid, both, host->weight + need->weight, combinations,
                                    bms_union(host->queries, need->queries)};
            }
        }
        if (best != NULL)
            *best = joined;
        else
            merged = lappend(merged, need);
    }
    list_sort(merged, by_weight);
    return merged;
}

typedef struct Existing {
    Oid relid;
    List *proposals;
    MemoryContext memory;
    double bytes;
} Existing;

/* A proposal that would replace a synopsis keeps its measures, and takes over its bytes. */
static void count_existing(void *argument)
{
    Existing *existing = argument;
    List *synopses = cached_synopses(existing->relid);
    ListCell *cell, *proposal, *name;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        bool readable = check_access(stored->relid, stored_columns(stored)) == ACCESS_GRANTED,
             replaced = false;
        foreach (proposal, readable ? existing->proposals : NIL) {
            Definition *definition = ((Proposal *)lfirst(proposal))->definition;
            if (!same_synopsis(definition, &stored->definition))
                continue;
            MemoryContext scratch = MemoryContextSwitchTo(existing->memory);
            foreach (name, stored->definition.measures)
                if (!has_string(definition->measures, lfirst(name)) &&
                    list_length(definition->measures) < MAX_MEASURES)
                    definition->measures = lappend(definition->measures, pstrdup(lfirst(name)));
            MemoryContextSwitchTo(scratch);
            replaced = true;
        }
        existing->bytes +=
            readable && !replaced ? (double)list_over_family(stored->relid, &stored->definition).bytes : 0;
    }
}

/* A count of all rows needs some synopsis, whatever its columns. */
static void give_some_column(Oid relid, Definition *definition)
{
    if (definition->columns == NIL && definition->group_by == NIL && definition->measures != NIL) {
        definition->columns = list_make1(linitial(definition->measures));
        definition->measures = list_copy_tail(definition->measures, 1);
    }
    for (AttrNumber number = 1;
         definition->columns == NIL && definition->group_by == NIL && number <= MaxHeapAttributeNumber;
         number++) {
        Column *column = column_by_number(relid, number);
        if (column != NULL && check_access(relid, list_make1(column)) == ACCESS_GRANTED)
            definition->group_by = list_make1(psprintf("(%s IS NULL)", quote_identifier(column->name)));
    }
}

/* Keeps the weightiest of one table's proposals that fit, and shares out the bytes. */
static List *fit_table(Oid relid, const List *proposals, double max_bytes)
{
    Existing existing = {relid, NIL, CurrentMemoryContext, 0};
    double *combinations = palloc(sizeof(double) * list_length(proposals)), least = 0;
    List *kept = NIL, *definitions = NIL;
    ListCell *cell;

    foreach (cell, proposals)
        if (((Proposal *)lfirst(cell))->relid == relid) {
            give_some_column(relid, ((Proposal *)lfirst(cell))->definition);
            existing.proposals = lappend(existing.proposals, lfirst(cell));
        }
    with_cache(count_existing, &existing);
    foreach (cell, existing.proposals) {
        Proposal *proposal = lfirst(cell);
        double own = fewest_bytes(proposal->definition, proposal->combinations);
        if (least + own > max_bytes - existing.bytes)
            continue;
        least += own;
        combinations[list_length(kept)] = proposal->combinations;
        kept = lappend(kept, proposal);
        definitions = lappend(definitions, proposal->definition);
    }
    if (list_length(kept) < list_length(existing.proposals))
        ereport(NOTICE, errmsg("max_bytes leaves no room for %d of the synopses that table %s needs",
                               list_length(existing.proposals) - list_length(kept), table_label(relid)));
    TableSize size = table_size(relid);
    share_bytes(&size, definitions, combinations, 1, max_bytes - existing.bytes);
    return kept;
}

KDE_SQL_FUNCTION(kde_advise)
{
    int64 max_bytes = read_max_bytes(fcinfo, 1);
    List *needs = NIL, *counted = NIL, *tables = NIL;
    ListCell *cell, *table;

    begin_result_set(fcinfo);
    List *questions = PG_ARGISNULL(0) ? recorded_questions() : given_questions(PG_GETARG_DATUM(0));
    foreach (cell, questions) {
        Asked *question = lfirst(cell);
        question->number = foreach_current_index(cell);
        question->counted = &counted;
        ErrorData *error = attempt(examine_question, question);
        if (error != NULL)
            ereport(NOTICE, errmsg("passing over query %d: %s", question->number + 1, error->message),
                    errdetail("%s", question->text));
        else
            needs = list_concat(needs, question->proposals);
    }
    List *proposals = merge_proposals(needs, &counted);
    foreach (cell, proposals)
        if (!PG_ARGISNULL(0) ||
            table_size(((Proposal *)lfirst(cell))->relid).pages >= FEWEST_PAGES_WORTH_ADVICE)
            tables = list_append_unique_oid(tables, ((Proposal *)lfirst(cell))->relid);
    foreach (table, tables) {
        List *kept = fit_table(lfirst_oid(table), proposals,
                               (double)(max_bytes > 0 ? max_bytes : DEFAULT_TABLE_BYTES));
        foreach (cell, kept) {
            const Proposal *proposal = lfirst(cell);
            add_result_row(
                fcinfo,
                (Datum[]){ObjectIdGetDatum(proposal->relid),
                          CStringGetTextDatum(build_command(proposal->relid, proposal->definition)),
                          Int32GetDatum(bms_num_members(proposal->queries)),
                          Int64GetDatum(proposal->definition->max_bytes)},
                (bool[4]){false});
        }
    }
    return (Datum)0;
}

typedef struct Explanation {
    Asked question;
    const char *synopsis, *reason, *command;
} Explanation;

/* The served plan runs, unless that needs values for parameters. The exact plan never does. */
static void try_served_plan(Explanation *explanation, const PlannedStmt *plan, bool has_parameters)
{
    Statement statement = unpack_statement(((const CustomScan *)plan->planTree)->custom_private);
    ServedRun run = {
        .statement = &statement, .text = explanation->question.text, .summary = new_summary(true)};

    if (!has_parameters)
        explanation->reason = run_served_plan(&run);
    if (explanation->reason == NULL) {
        name_unused_synopses(&run.summary, &statement);
        explanation->synopsis = synopses_of_summary(&run.summary);
    }
    if (OidIsValid(run.summary.changed_table))
        explanation->command = psprintf("SELECT %s.kde_refresh(%s)", extension_schema_sql(),
                                        quote_literal_cstr(table_label(run.summary.changed_table)));
}

static void explain_question(void *argument)
{
    Explanation *explanation = argument;
    Planning planning = {.collects = true};
    bool has_parameters;

    XactReadOnly = true;
    PlannedStmt *plan = plan_text(explanation->question.text, &planning, &has_parameters);
    const Declined *declined = first_declined(&planning);
    if (plan != NULL && is_statement_plan(plan) && declined == NULL) {
        try_served_plan(explanation, plan, has_parameters);
        return;
    }
    if (planning.obstacle != NULL)
        explanation->reason = planning.obstacle;
    else if (declined != NULL)
        explanation->reason = declined->refusal.reason;
    else
        explanation->reason = "the statement has no plain aggregate over a table";
    propose_for(&explanation->question, &planning);
}

KDE_SQL_FUNCTION(kde_explain)
{
    List *counted = NIL;

    require_argument(fcinfo, 0, "query");
    begin_result_set(fcinfo);
    Explanation explanation = {
        .question = {.text = text_to_cstring(PG_GETARG_TEXT_PP(0)), .weight = 1, .counted = &counted}};
    ErrorData *error = attempt(explain_question, &explanation);
    if (error != NULL) {
        error->internalquery =
            error->cursorpos > 0 ? (char *)explanation.question.text : error->internalquery;
        error->internalpos = error->cursorpos > 0 ? error->cursorpos : error->internalpos;
        error->cursorpos = 0;
        ReThrowError(error);
    }
    if (explanation.question.proposals != NIL) {
        Proposal *proposal = linitial(explanation.question.proposals);
        give_some_column(proposal->relid, proposal->definition);
        with_cache(count_existing,
                   &(Existing){proposal->relid, list_make1(proposal), CurrentMemoryContext, 0});
        explanation.command = build_command(proposal->relid, proposal->definition);
    }
    const char *texts[] = {explanation.synopsis, explanation.reason,
                           explanation.reason != NULL ? explanation.command : NULL};
    Datum values[4] = {BoolGetDatum(explanation.reason == NULL)};
    bool nulls[4] = {false};
    for (size_t i = 0; i < lengthof(texts); i++)
        values[i + 1] = (nulls[i + 1] = texts[i] == NULL) ? 0 : CStringGetTextDatum(texts[i]);
    add_result_row(fcinfo, values, nulls);
    return (Datum)0;
}
