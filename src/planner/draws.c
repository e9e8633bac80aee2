/*
 * The trials of a statement. Each puts every estimate at the low or the high end of its interval, by a
 * pattern. Between them the patterns set any two columns against each other, and any two rows that are
 * neighbours by key or by value, which is what differences, ratios, lag() and ORDER BY are most sensitive to.
 */
#include "planner/verdict.h"

#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"
#include "utils/snapmgr.h"

#include "pg/attempt.h"
#include "pg/keys.h"
#include "pg/settings.h"
#include "query/evaluation.h"
#include "query/number.h"

/* Trials may cost this share of the exact plan, and a little for the smallest tables. In the planner's units:
 */
#define TRIAL_SHARE 0.05
#define LEAST_TRIAL_COST 300
#define COST_A_ROW 0.1

typedef enum {
    PATTERN_NONE,
    PATTERN_TOGETHER,
    PATTERN_BY_RANK,
    PATTERN_BY_ROW,
    PATTERN_AT_RANDOM,
    PATTERN_BY_COLUMN_BIT /* and one more for each further bit */
} Pattern;

/* The rows of one run of the statement. */
typedef struct Collected {
    DestReceiver receiver;
    MemoryContext memory;
    TupleDesc description;
    List *rows; /* arrays of NullableDatum */
} Collected;

static struct {
    const Verdict *verdict;
    const EState *estate;
    int pattern;
    bool reversed;
} trial;

bool is_trial(const EState *estate)
{
    return trial.verdict != NULL && trial.estate == estate;
}

const LookupState *original_of(const LookupState *state)
{
    ListCell *cell;

    foreach (cell, is_trial(state->scan.ss.ps.state) ? trial.verdict->lookups : NIL)
        if (((LookupState *)lfirst(cell))->scan.ss.ps.plan == state->scan.ss.ps.plan)
            return lfirst(cell);
    return NULL;
}

static bool is_drawing(const LookupState *state)
{
    return is_trial(state->scan.ss.ps.state) && trial.pattern != PATTERN_NONE;
}

/* A group that may be empty is left out when all is low, and is there otherwise. On a chart it need only be
 * small. */
bool row_is_drawn(const LookupState *state, int row)
{
    const ResultRow *own = &state->reply.rows[row];

    if (!is_drawing(state) || !own->doubtful || settings.error_scale == SCALE_COLUMN)
        return !own->absent;
    return trial.pattern != PATTERN_TOGETHER || trial.reversed;
}

static bool draws_high(const LookupState *state, int row, int call)
{
    int column = state->first_column + call;
    uint64 bit = trial.pattern == PATTERN_TOGETHER ? 0
                 : trial.pattern == PATTERN_BY_RANK
                     ? (uint64)state->ranks[row * list_length(state->request.calls) + call]
                 : trial.pattern == PATTERN_BY_ROW ? (uint64)row
                 : trial.pattern == PATTERN_AT_RANDOM
                     ? random_at(column, row)
                     : (uint64)column >> (trial.pattern - PATTERN_BY_COLUMN_BIT);
    return (bit & 1) != trial.reversed;
}

/* An interval of no width leaves only the spelling in doubt, so that is what a trial varies. */
static NullableDatum spelled_otherwise(Oid type, NullableDatum value)
{
    if (value.isnull || !is_number_type(type))
        return value;
    Spelling spelling = type == NUMERICOID ? spelling_of_datum(type, value.value) : SPELLING_UNKNOWN;
    if (spelling_has_scale(spelling))
        value.value = respelled(type, spelling_of_scale(spelling_scale(spelling) + 1), value.value);
    else if (is_float_type(type) && real_of_number(type, value.value) == 0)
        value.value = DirectFunctionCall1(type == FLOAT4OID ? float4um : float8um, value.value);
    return value;
}

NullableDatum drawn_value(const LookupState *state, int row, int call)
{
    const Outcome *outcome = &state->reply.rows[row].outcomes[call];
    const Call *own = list_nth(state->request.calls, call);
    const Answer *answer = &outcome->answer;

    if (!is_drawing(state) || !own->plain)
        return outcome->value;
    bool high = draws_high(state, row, call), empties = own->kind != CALL_COUNT && answer->may_be_empty &&
                                                        trial.pattern == PATTERN_TOGETHER && !high;
    if (empties && settings.error_scale == SCALE_VALUE)
        return (NullableDatum){.isnull = true};
    if (!empties && !outcome->value.isnull && answer->low == answer->high)
        return spelled_otherwise(own->result_type, outcome->value);
    Real value = empties ? 0 : high ? answer->high : answer->low;
    return (NullableDatum){
        .value = datum_of_number(
            own->result_type,
            number_rounded(value, is_float_type(own->result_type) ? FLOATING_SCALE : outcome->scale))};
}

typedef struct Ranking {
    const Reply *reply;
    int call;
} Ranking;

static int compare_estimates(const void *a, const void *b, void *context)
{
    const Ranking *ranking = context;
    Real one = ranking->reply->rows[*(const int *)a].outcomes[ranking->call].answer.estimate;
    Real other = ranking->reply->rows[*(const int *)b].outcomes[ranking->call].answer.estimate;

    return isnan(one) || isnan(other) ? !!isnan(one) - !!isnan(other) : (one > other) - (one < other);
}

/* False if an estimate has no ends to draw. */
static bool prepare_draws(LookupState *state)
{
    int calls = list_length(state->request.calls), count = state->reply.row_count,
        *sorted = palloc(sizeof(int) * (count + 1));

    state->ranks = palloc(sizeof(int) * (count * calls + 1));
    for (int c = 0; c < calls; c++) {
        for (int row = 0; row < count; row++) {
            const Outcome *outcome = &state->reply.rows[sorted[row] = row].outcomes[c];
            if (!outcome->exact && ((const Call *)list_nth(state->request.calls, c))->plain &&
                !(outcome->answer.has_interval && isfinite(outcome->answer.low) &&
                  isfinite(outcome->answer.high)))
                return false;
        }
        qsort_arg(sorted, count, sizeof(int), compare_estimates, &(Ranking){&state->reply, c});
        for (int rank = 0; rank < count; rank++)
            state->ranks[sorted[rank] * calls + c] = rank;
    }
    return true;
}

static bool collect_row(TupleTableSlot *slot, DestReceiver *receiver)
{
    Collected *collected = (Collected *)receiver;
    MemoryContext caller = MemoryContextSwitchTo(collected->memory);
    NullableDatum *row = palloc(sizeof(NullableDatum) * (collected->description->natts + 1));

    slot_getallattrs(slot);
    for (int i = 0; i < collected->description->natts; i++) {
        Form_pg_attribute attribute = TupleDescAttr(collected->description, i);
        row[i] =
            (NullableDatum){.value = slot->tts_isnull[i] ? 0
                                                         : copy_value(slot->tts_values[i], attribute->attlen,
                                                                      attribute->attbyval),
                            .isnull = slot->tts_isnull[i]};
    }
    collected->rows = lappend(collected->rows, row);
    MemoryContextSwitchTo(caller);
    return list_length(collected->rows) <= MAX_RESULT_GROUPS;
}

static void ignore_start(DestReceiver *receiver, int operation, TupleDesc description)
{
}

static void ignore_end(DestReceiver *receiver)
{
}

static List *run_trial(const QueryDesc *query, int pattern, bool reversed)
{
    Collected collected = {{collect_row, ignore_start, ignore_end, ignore_end, DestNone},
                           CurrentMemoryContext,
                           query->tupDesc,
                           NIL};
    QueryDesc *copy = CreateQueryDesc(query->plannedstmt, query->sourceText, query->snapshot, InvalidSnapshot,
                                      &collected.receiver, query->params, query->queryEnv, 0);

    /* Past other extensions' hooks, which would count each trial as a statement. */
    standard_ExecutorStart(copy, 0);
    trial.estate = copy->estate;
    trial.pattern = pattern;
    trial.reversed = reversed;
    standard_ExecutorRun(copy, ForwardScanDirection, 0 RUN_ONCE_ARGUMENT(true));
    standard_ExecutorFinish(copy);
    standard_ExecutorEnd(copy);
    FreeQueryDesc(copy);
    return collected.rows;
}

typedef struct Trials {
    const QueryDesc *query;
    List *value_columns;
    int last_pattern;
    bool several_rows;
    Real *scales; /* of each column, under error_scale = column */
    const char *reason;
} Trials;

static bool is_value_column(const Trials *trials, int column)
{
    return list_member_int(trials->value_columns, column) &&
           is_number_type(TupleDescAttr(trials->query->tupDesc, column)->atttypid);
}

static const char *compare_values(const Trials *trials, int column, NullableDatum served, NullableDatum drawn)
{
    Form_pg_attribute attribute = TupleDescAttr(trials->query->tupDesc, column);

    if (served.isnull || drawn.isnull)
        return served.isnull == drawn.isnull ? NULL : "a value may be NULL";
    if (datumIsEqual(served.value, drawn.value, attribute->attbyval, attribute->attlen))
        return NULL;
    if (!is_value_column(trials, column))
        return "the intervals leave the statement's rows, or their order, in doubt";
    Real truth = real_of_number(attribute->atttypid, drawn.value),
         error = fabsl(real_of_number(attribute->atttypid, served.value) - truth);
    /* With no error allowed, an equal number that is written otherwise will not do. */
    return settings.max_error > 0 && error <= settings.max_error * Max(fabsl(truth), trials->scales[column])
               ? NULL
               : "an interval is wider than kdeaqp.max_error";
}

static const char *compare_runs(const Trials *trials, const List *served, const List *drawn)
{
    const char *reason = list_length(served) != list_length(drawn)
                             ? "a group may be empty, or a row may fail a condition"
                             : NULL;

    for (int row = 0; reason == NULL && row < list_length(served); row++)
        for (int column = 0; reason == NULL && column < trials->query->tupDesc->natts; column++)
            reason = compare_values(trials, column, ((NullableDatum *)list_nth(served, row))[column],
                                    ((NullableDatum *)list_nth(drawn, row))[column]);
    return reason;
}

static void find_scales(Trials *trials, const List *served)
{
    TupleDesc description = trials->query->tupDesc;
    ListCell *cell;

    trials->scales = palloc0(sizeof(Real) * (description->natts + 1));
    for (int column = 0; settings.error_scale == SCALE_COLUMN && column < description->natts; column++)
        foreach (cell, is_value_column(trials, column) ? served : NIL) {
            NullableDatum value = ((NullableDatum *)lfirst(cell))[column];
            Real size =
                value.isnull
                    ? 0
                    : fabsl(real_of_number(TupleDescAttr(description, column)->atttypid, value.value));
            trials->scales[column] =
                isfinite(size) ? Max(trials->scales[column], size) : trials->scales[column];
        }
}

static void run_trials(void *argument)
{
    Trials *trials = argument;
    List *served = run_trial(trials->query, PATTERN_NONE, false);

    find_scales(trials, served);
    trials->reason =
        list_length(served) > MAX_RESULT_GROUPS ? "the statement returns too many rows to check" : NULL;
    for (int pattern = PATTERN_TOGETHER; trials->reason == NULL && pattern <= trials->last_pattern; pattern++)
        for (int reversed = 0; trials->reason == NULL && reversed < 2; reversed++)
            if (trials->several_rows || pattern == PATTERN_TOGETHER || pattern >= PATTERN_BY_COLUMN_BIT)
                trials->reason = compare_runs(trials, served, run_trial(trials->query, pattern, reversed));
}

/* On a chart's scale, a group that is left out must be one that would not have shown. */
static bool absent_groups_are_small(const LookupState *state)
{
    for (int c = 0; settings.error_scale == SCALE_COLUMN && c < Max(list_length(state->request.calls), 1);
         c++) {
        Real shown = 0, hidden = 0;
        for (const ResultRow *row = state->reply.rows; row < state->reply.rows + state->reply.row_count;
             row++) {
            if (state->request.calls == NIL) {
                hidden += row->doubtful;
                continue;
            }
            const Answer *answer = &row->outcomes[c].answer;
            shown = row->absent || answer->is_null ? shown : Max(shown, fabsl(answer->estimate));
            hidden = row->absent && answer->has_interval
                         ? Max(hidden, Max(fabsl(answer->low), fabsl(answer->high)))
                         : hidden;
        }
        if (hidden > settings.max_error * shown)
            return false;
    }
    return true;
}

/* What the statement reads besides its lookups, and would read again in every trial. */
static bool add_scan_costs(PlanState *node, void *cost)
{
    if (IsA(node, CustomScanState) && ((CustomScan *)node->plan)->methods == &lookup_scan_methods &&
        ((LookupState *)node)->plain)
        return false;
    if (IsA(node, SeqScanState) || IsA(node, IndexScanState) || IsA(node, IndexOnlyScanState) ||
        IsA(node, BitmapHeapScanState) || IsA(node, ForeignScanState) || IsA(node, SampleScanState) ||
        IsA(node, FunctionScanState) || IsA(node, CustomScanState))
        *(double *)cost += node->plan->total_cost;
    return planstate_tree_walker(node, add_scan_costs, cost);
}

const char *try_statement(QueryDesc *query, const Verdict *verdict)
{
    Trials trials = {.query = query, .last_pattern = PATTERN_BY_COLUMN_BIT - 1};
    double cost = 0, exact_cost = 0;
    int columns = 0;
    ListCell *cell;

    foreach (cell, verdict->lookups) {
        LookupState *state = lfirst(cell);
        if (!prepare_draws(state) || !absent_groups_are_small(state))
            return "an interval is wider than kdeaqp.max_error";
        trials.value_columns = state->aggregation.value_columns;
        trials.several_rows |= state->reply.row_count > 1;
        columns += list_length(state->request.calls);
        cost += COST_A_ROW * state->reply.row_count;
        exact_cost += state->aggregation.exact_cost;
    }
    for (int rest = columns - 1; rest > 0; rest >>= 1)
        trials.last_pattern++;
    (void)add_scan_costs(query->planstate, &cost);
    if (trial.verdict != NULL ||
        cost * (2 * trials.last_pattern + 1) > Max(TRIAL_SHARE * exact_cost, LEAST_TRIAL_COST))
        return "checking the estimates would cost too much beside the exact plan";
    trial.verdict = verdict;
    PG_TRY();
    {
        if (attempt(run_trials, &trials) != NULL)
            trials.reason = "the statement fails at some end of its estimates' intervals";
    }
    PG_FINALLY();
    {
        trial.verdict = NULL;
    }
    PG_END_TRY();
    return trials.reason;
}
