/* approx_quantile when it scans. Values are sorted as 64-bit keys, on disk if they outgrow work_mem. */
#include "query/request/fractions.h"

#include "catalog/pg_operator.h"
#include "utils/tuplesort.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/number.h"
#include "synopsis/estimates/answer.h"

typedef struct QuantileState {
    Oid type;
    Fractions fractions;
    int64 *keys;
    size_t count, capacity;
    Tuplesortstate *spilled;
    bool sorted;
} QuantileState;

static void end_spill(Datum state)
{
    tuplesort_end(((QuantileState *)DatumGetPointer(state))->spilled);
}

/* A window has no way to clean up files, and needs its result while rows still arrive; it stays in memory. */
static void add_key(FunctionCallInfo fcinfo, QuantileState *state, int64 key)
{
    MemoryContext memory;

    if (AggCheckCallContext(fcinfo, &memory) == AGG_CONTEXT_AGGREGATE && state->spilled == NULL &&
        state->count * sizeof(int64) > (size_t)work_mem * 512) {
        MemoryContext caller = MemoryContextSwitchTo(memory);
        state->spilled = tuplesort_begin_datum(INT8OID, Int8LessOperator, InvalidOid, false, work_mem, NULL,
                                               TUPLESORT_RANDOMACCESS);
        MemoryContextSwitchTo(caller);
        AggRegisterCallback(fcinfo, end_spill, PointerGetDatum(state));
        for (size_t i = 0; i < state->count; i++)
            tuplesort_putdatum(state->spilled, Int64GetDatum(state->keys[i]), false);
    }
    if (state->spilled != NULL) {
        tuplesort_putdatum(state->spilled, Int64GetDatum(key), false);
    } else {
        Host host = host_in(memory);
        state->keys = kde_grow(&host, state->keys, state->count, &state->capacity, sizeof(int64));
        state->keys[state->count] = key;
    }
    state->count++;
    state->sorted = false;
}

KDE_SQL_FUNCTION(kde_quantile_step)
{
    QuantileState *state = PG_ARGISNULL(0) ? NULL : (QuantileState *)PG_GETARG_POINTER(0);
    MemoryContext memory;

    if (!AggCheckCallContext(fcinfo, &memory))
        elog(ERROR, "kde_quantile_step called outside an aggregate");
    if (state == NULL) {
        MemoryContext caller = MemoryContextSwitchTo(memory);
        state = palloc(sizeof(QuantileState));
        *state =
            (QuantileState){.type = get_fn_expr_argtype(fcinfo->flinfo, 1),
                            .fractions = read_fractions(
                                fcinfo->args[2], get_fn_expr_argtype(fcinfo->flinfo, 2) == FLOAT8ARRAYOID)};
        MemoryContextSwitchTo(caller);
    }
    if (!PG_ARGISNULL(1) && state->type == FLOAT8OID)
        add_key(fcinfo, state, isnan(PG_GETARG_FLOAT8(1)) ? INT64_MAX : key_of_double(PG_GETARG_FLOAT8(1)));
    else if (!PG_ARGISNULL(1))
        add_key(fcinfo, state, state->type == DATEOID ? PG_GETARG_INT32(1) : PG_GETARG_INT64(1));
    PG_RETURN_POINTER(state);
}

#define ST_SORT sort_keys
#define ST_ELEMENT_TYPE int64
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static Real value_at(QuantileState *state, double place)
{
    Datum key = state->spilled == NULL ? Int64GetDatum(state->keys[(size_t)place]) : 0;
    bool is_null;

    if (state->spilled != NULL) {
        tuplesort_rescan(state->spilled);
        if (!tuplesort_skiptuples(state->spilled, (int64)place, true) ||
            !next_sorted_datum(state->spilled, &key, &is_null))
            elog(ERROR, "a sorted row is missing");
    }
    return state->type == FLOAT8OID ? (Real)double_of_key(DatumGetInt64(key)) : (Real)DatumGetInt64(key);
}

KDE_SQL_FUNCTION(kde_quantile_result)
{
    QuantileState *state = (QuantileState *)PG_GETARG_POINTER(0);
    Datum *results = palloc0(sizeof(Datum) * state->fractions.count);

    if (state->count == 0)
        PG_RETURN_NULL();
    if (!state->sorted && state->spilled != NULL)
        tuplesort_performsort(state->spilled);
    else if (!state->sorted)
        sort_keys(state->keys, state->count);
    state->sorted = true;
    for (int i = 0; i < state->fractions.count; i++) {
        double place = state->fractions.nulls[i]
                           ? 0
                           : quantile_place(DatumGetFloat8(state->fractions.values[i]), (double)state->count,
                                            state->type != FLOAT8OID);
        Real value = value_at(state, floor(place));
        if (place > floor(place))
            value += (place - floor(place)) * (value_at(state, ceil(place)) - value);
        results[i] = datum_of_quantile(state->type, value, FLOATING_SCALE);
    }
    NullableDatum result = quantile_result(&state->fractions, results, state->type);
    fcinfo->isnull = result.isnull;
    return result.value;
}
