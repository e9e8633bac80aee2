#include "query/lookup.h"

#include "access/xact.h"
#include "utils/datum.h"
#include "utils/float.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/settings.h"
#include "query/lookup_entries.h"

static List *add_filters(List *filters, const List *conditions)
{
    for (int i = 0; i < list_length(conditions); i++)
        filters = lappend(filters, (void *)((const Condition *)list_nth(conditions, i))->operand.column);
    return filters;
}

Output output_on_column(Aggregate aggregate, const Column *column)
{
    if (aggregate == AGGREGATE_COUNT)
        return (Output){.aggregate = aggregate, .conditions = list_make1(condition_null_test(column, false))};
    if (aggregate != AGGREGATE_QUANTILE && !is_number_type(column->type))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" has type %s, which has no sum or average", column->name,
                       format_type_be(column->type)),
                errhint("Count it, or name a numeric column."));
    return (Output){.aggregate = aggregate, .column = column};
}

Needs lookup_needs(const Lookup *lookup)
{
    Needs needs = {.filters = add_filters(NIL, lookup->conditions)};
    ListCell *cell;

    foreach (cell, lookup->keys) {
        const GroupKey *key = lfirst(cell);
        List **list = key->bucketing != NULL ? &needs.ranges : &needs.groups;
        *list = lappend(*list, (void *)key->column);
    }
    foreach (cell, lookup->outputs) {
        const Output *output = lfirst(cell);
        needs.filters = add_filters(needs.filters, output->conditions);
        if (output->column != NULL)
            needs.ranges = lappend(needs.ranges, (void *)output->column);
    }
    return needs;
}

/* An index of -1 counts the rows that the shared conditions select. */
static Answer answer_output(const Work *work, int first, int end, int index)
{
    const Output *output = index >= 0 ? list_nth(work->lookup->outputs, index)
                                      : &(Output){.aggregate = AGGREGATE_COUNT, .plain = work->plain};
    Part *parts = MemoryContextAlloc(work->host.arena, sizeof(Part) * (end - first));
    double confidence = output->plain ? 0.95 : work->lookup->confidence;
    Answer answer;

    end = output->takes_no_rows ? first : end;
    for (int e = first; e < end; e++) {
        const Entry *entry = list_nth(work->entries, e);
        fill_part(work, entry, index >= 0 ? entry->piece->of_output[index] : &entry->piece->shared,
                  output->column, &parts[e - first]);
    }
    check_status(
        output->aggregate == AGGREGATE_QUANTILE
            ? answer_quantile(&work->host, parts, end - first, output->fraction, &answer)
            : answer_aggregate(&work->host, parts, end - first, output->aggregate, confidence, &answer),
        "a synopsis");
    MemoryContextReset(work->host.arena);
    return answer;
}

static bool within_max_error(const Answer *answer)
{
    if (answer->is_null || !answer->has_interval)
        return answer->is_null && !answer->may_be_empty && !answer->has_interval;
    Real allowed = settings.max_error * fabsl(answer->estimate);
    return !isfinite(answer->estimate) ||
           (answer->high - answer->estimate <= allowed && answer->estimate - answer->low <= allowed);
}

static void keep_row(Work *work, const Entry *entry, const Answer *answers)
{
    MemoryContext scratch = MemoryContextSwitchTo(work->caller);
    Lookup *lookup = work->lookup;
    size_t answer_bytes = sizeof(Answer) * list_length(lookup->outputs);
    ResultRow *row = palloc(sizeof(ResultRow));

    *row = (ResultRow){palloc(sizeof(NullableDatum) * list_length(lookup->keys)),
                       memcpy(palloc(answer_bytes), answers, answer_bytes)};
    for (int k = 0; k < list_length(lookup->keys); k++) {
        const GroupKey *key = list_nth(lookup->keys, k);
        int16 length;
        bool by_value;
        row->keys[k] = entry->keys[k];
        get_typlenbyval(key->bucketing != NULL ? key->bucketing->result_type : key->column->type, &length,
                        &by_value);
        if (!row->keys[k].isnull)
            row->keys[k].value = datumCopy(row->keys[k].value, by_value, length);
    }
    lookup->rows = lappend(lookup->rows, row);
    MemoryContextSwitchTo(scratch);
}

static bool answer_row(Work *work, int first, int end, Answer *answers)
{
    static const char *const too_wide = "an interval is wider than kdeaqp.max_error";
    bool grouped = work->lookup->keys != NIL;
    Answer rows = grouped ? answer_output(work, first, end, -1) : (Answer){0};
    ListCell *cell;

    if (grouped && work->plain && rows.may_be_empty && (!rows.has_bounds || rows.at_most > 0))
        return refuse(work, REFUSAL_TOO_WIDE, "a group may be empty");
    if (grouped && rows.estimate < 0.5)
        return true;
    foreach (cell, work->lookup->outputs) {
        const Output *output = lfirst(cell);
        Answer *answer = &answers[foreach_current_index(cell)];
        bool counted = grouped && output->aggregate == AGGREGATE_COUNT && output->conditions == NIL &&
                       !output->takes_no_rows && work->lookup->confidence == 0;
        *answer = counted ? rows : answer_output(work, first, end, foreach_current_index(cell));
        if (output->plain &&
            (!within_max_error(answer) || (output->aggregate != AGGREGATE_COUNT && answer->may_be_empty)))
            return refuse(work, REFUSAL_TOO_WIDE, too_wide);
    }
    keep_row(work, grouped ? list_nth(work->entries, first) : NULL, answers);
    return true;
}

static bool answer_rows(Work *work)
{
    Answer *answers = palloc(sizeof(Answer) * list_length(work->lookup->outputs));
    List *keys = work->lookup->keys;
    int count = list_length(work->entries);

    work->host.arena = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp answer", ALLOCSET_DEFAULT_SIZES);
    if (keys == NIL)
        return answer_row(work, 0, count, answers);
    sort_entries(work);
    for (int first = 0, end = 1; first < count; first = end++) {
        while (end < count &&
               compare_keys(list_nth(work->entries, first), list_nth(work->entries, end), keys) == 0)
            end++;
        if (!answer_row(work, first, end, answers))
            return false;
    }
    return true;
}

static void prepare_all(const List *conditions)
{
    for (int i = 0; i < list_length(conditions); i++)
        condition_prepare(list_nth(conditions, i));
}

/* One statement may look up thousands of boxes. A client's command can hold several, with writes between. */
static bool first_warning(Oid relid)
{
    static struct {
        TimestampTz statement;
        CommandId command;
        Oid relid;
    } last, now;

    now = (__typeof__(now)){GetCurrentStatementStartTimestamp(), GetCurrentCommandId(false), relid};
    bool first = memcmp(&now, &last, sizeof now) != 0;
    last = now;
    return first;
}

static bool answer_from(Work *work, const Source *source)
{
    Lookup *lookup = work->lookup;
    bool stale = source->stale_fraction > settings.max_staleness;
    ListCell *cell, *segment;

    prepare_all(lookup->conditions);
    foreach (cell, lookup->outputs) {
        prepare_all(((Output *)lfirst(cell))->conditions);
        work->plain |= ((Output *)lfirst(cell))->plain;
    }
    if (work->plain && (stale || source->staleness_unknown))
        return refuse(work, REFUSAL_STALE,
                      stale ? "the synopsis is stale" : "changes to a foreign table cannot be seen");
    foreach (cell, source->synopses)
        foreach (segment, ((const Stored *)lfirst(cell))->segments)
            if (!add_segment(work, lfirst(cell), lfirst(segment), foreach_current_index(cell)))
                return false;
    if (!answer_rows(work))
        return false;
    if (stale && !lookup->quiet && first_warning(lookup->relid))
        ereport(WARNING,
                errmsg("the synopsis of table %s is stale: about %.0f%% of its rows have changed",
                       table_label(lookup->relid), 100 * source->stale_fraction),
                errhint("Run SELECT kde_refresh(%s).", quote_literal_cstr(table_label(lookup->relid))));
    return true;
}

static void run_in_cache(void *argument)
{
    Work *work = argument;
    Refusal *refusal = &work->lookup->refusal;
    Needs needs = lookup_needs(work->lookup);
    Source source;

    work->host = host_in(CurrentMemoryContext);
    *refusal = source_choose(work->lookup->relid, work->lookup->leaves, &needs, &source);
    if (refusal->kind != REFUSAL_NONE || !answer_from(work, &source))
        *refusal = copy_refusal(*refusal, work->caller);
}

void lookup_run(Lookup *lookup)
{
    lookup->rows = NIL;
    lookup->decimal_scale = 0;
    with_cache(run_in_cache, &(Work){.lookup = lookup, .caller = CurrentMemoryContext});
}

void raise_refusal(Oid relid, const Needs *needs, Refusal refusal)
{
    if (refusal.kind == REFUSAL_NONE)
        return;
    require_access(relid, needed_columns(needs));
    ereport(ERROR,
            errcode(refusal.kind == REFUSAL_NO_SYNOPSIS ? ERRCODE_UNDEFINED_OBJECT
                                                        : ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("%s", refusal.reason),
            errhint("%s",
                    refusal.hint != NULL ? refusal.hint : "The approx_ aggregates can fall back on a scan."));
}

Answer lookup_one(Oid relid, List *conditions, Output output, double confidence, bool quiet)
{
    Lookup lookup = {.relid = relid,
                     .conditions = conditions,
                     .outputs = list_make1(&output),
                     .confidence = confidence,
                     .quiet = quiet};
    Needs needs = lookup_needs(&lookup);

    lookup_run(&lookup);
    raise_refusal(relid, &needs, lookup.refusal);
    return ((ResultRow *)linitial(lookup.rows))->answers[0];
}

Datum float8_of_estimate(Real estimate)
{
    if (isfinite(estimate) && isinf((double)estimate))
        float_overflow_error();
    return Float8GetDatum((double)estimate);
}
