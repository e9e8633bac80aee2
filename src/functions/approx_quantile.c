/* approx_quantile when it scans. Values are sorted as 64-bit keys, on disk if they outgrow work_mem. */
#include "query/request/fractions.h"

#include "catalog/pg_operator.h"
#include "utils/tuplesort.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/number.h"
#include "synopsis/estimates/answer.h"

/* Half of work_mem, which is in kilobytes. The array may have room for twice as many keys as it holds. */
#define MOST_BYTES_IN_MEMORY ((size_t)work_mem * 1024 / 2)

typedef enum {
    ARG_STATE,
    ARG_VALUE,
    ARG_FRACTIONS
} QuantileArgument;

typedef struct QuantileState {
    Oid type; /* float8 or a time */
    Coding coding;
    Fractions fractions;
    int64 *keys;
    size_t count, capacity;
    Tuplesortstate *spilled; /* once set, it has all the keys */
    bool sorted;
} QuantileState;

static void end_spill(Datum state)
{
    tuplesort_end(((QuantileState *)DatumGetPointer(state))->spilled);
}

static void begin_spill(FunctionCallInfo fcinfo, QuantileState *state, MemoryContext memory)
{
    MemoryContext caller = MemoryContextSwitchTo(memory);

    state->spilled = tuplesort_begin_datum(INT8OID, Int8LessOperator, InvalidOid, false, work_mem, NULL,
                                           TUPLESORT_RANDOMACCESS);
    MemoryContextSwitchTo(caller);
    AggRegisterCallback(fcinfo, end_spill, PointerGetDatum(state));

    for (size_t i = 0; i < state->count; i++)
        tuplesort_putdatum(state->spilled, Int64GetDatum(state->keys[i]), false);
}

/* A window has no way to clean up files, and needs its result while rows still arrive; it stays in memory. */
static void add_key(FunctionCallInfo fcinfo, QuantileState *state, int64 key)
{
    MemoryContext memory;
    bool may_spill = AggCheckCallContext(fcinfo, &memory) == AGG_CONTEXT_AGGREGATE;

    if (may_spill && state->spilled == NULL && state->count * sizeof(int64) > MOST_BYTES_IN_MEMORY)
        begin_spill(fcinfo, state, memory);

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

/* The keys of the infinities are in order already. NaN sorts after everything, as it does in SQL. */
static int64 sort_key_of(const QuantileState *state, Datum value)
{
    uint8_t needed_scale = 0;
    int64_t key = 0;
    ValueClass class = key_of_datum(state->type, state->coding, value, &key, &needed_scale);

    return class == CLASS_NAN ? INT64_MAX : key;
}

/* The fractions are those of the first row. */
static QuantileState *new_state(FunctionCallInfo fcinfo, MemoryContext memory)
{
    MemoryContext caller = MemoryContextSwitchTo(memory);
    QuantileState *state = palloc(sizeof(QuantileState));
    Oid type = get_fn_expr_argtype(fcinfo->flinfo, ARG_VALUE);
    bool is_array = get_fn_expr_argtype(fcinfo->flinfo, ARG_FRACTIONS) == FLOAT8ARRAYOID;

    *state = (QuantileState){.type = type,
                             .coding = coding_of_type(type, -1),
                             .fractions = read_fractions(fcinfo->args[ARG_FRACTIONS], is_array)};
    MemoryContextSwitchTo(caller);
    return state;
}

KDE_SQL_FUNCTION(kde_quantile_step)
{
    MemoryContext memory;

    if (!AggCheckCallContext(fcinfo, &memory))
        elog(ERROR, "kde_quantile_step called outside an aggregate");

    QuantileState *state =
        PG_ARGISNULL(ARG_STATE) ? new_state(fcinfo, memory) : (QuantileState *)PG_GETARG_POINTER(ARG_STATE);
    if (!PG_ARGISNULL(ARG_VALUE))
        add_key(fcinfo, state, sort_key_of(state, PG_GETARG_DATUM(ARG_VALUE)));
    PG_RETURN_POINTER(state);
}

#define ST_SORT sort_keys
#define ST_ELEMENT_TYPE int64
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static void ensure_sorted(QuantileState *state)
{
    if (state->sorted)
        return;
    if (state->spilled != NULL)
        tuplesort_performsort(state->spilled);
    else
        sort_keys(state->keys, state->count);
    state->sorted = true;
}

static int64 spilled_key_at(Tuplesortstate *sort, int64 place)
{
    Datum key = 0;
    bool is_null;

    tuplesort_rescan(sort);
    if (!tuplesort_skiptuples(sort, place, true) || !next_sorted_datum(sort, &key, &is_null))
        elog(ERROR, "a sorted row is missing");
    return DatumGetInt64(key);
}

static Real value_at(const QuantileState *state, double place)
{
    int64 key =
        state->spilled != NULL ? spilled_key_at(state->spilled, (int64)place) : state->keys[(size_t)place];

    return raw_value(state->coding, key);
}

/* Numbers are interpolated, as by percentile_cont. A time is always one of the values. */
static Datum quantile_at(const QuantileState *state, double fraction)
{
    bool discrete = !state->coding.floating;
    double place = quantile_place(fraction, (double)state->count, discrete);
    Real value = value_at(state, floor(place));

    if (place > floor(place))
        value += (place - floor(place)) * (value_at(state, ceil(place)) - value);
    return datum_of_quantile(state->type, value, FLOATING_SCALE);
}

KDE_SQL_FUNCTION(kde_quantile_result)
{
    QuantileState *state = (QuantileState *)PG_GETARG_POINTER(ARG_STATE);
    Datum *results = palloc0(sizeof(Datum) * state->fractions.count);

    if (state->count == 0)
        PG_RETURN_NULL();

    ensure_sorted(state);
    for (int i = 0; i < state->fractions.count; i++)
        if (!state->fractions.nulls[i])
            results[i] = quantile_at(state, DatumGetFloat8(state->fractions.values[i]));

    NullableDatum result = quantile_result(&state->fractions, results, state->type);
    fcinfo->isnull = result.isnull;
    return result.value;
}
