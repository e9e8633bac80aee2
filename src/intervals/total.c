/*
 * The aggregate total(function, estimate). A sum, an average or an extreme never falls when one of its inputs
 * rises, so the same aggregate of the low ends is its low end, and likewise for the high ends. This runs the
 * server's own aggregate once for each part. One call does for all parts, so that the argument, which may be
 * a subquery, is computed only once.
 */
#include "intervals/operations.h"

#include "access/htup_details.h"
#include "catalog/pg_aggregate.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/syscache.h"

/* The arguments of the transition functions. */
typedef enum {
    TOTAL_STATE,
    TOTAL_FUNCTION,
    TOTAL_ESTIMATE
} TotalArgument;

/* One of the server's aggregates, in the form that can take a row out again if it has that form. */
typedef struct InnerAggregate {
    FmgrInfo add, remove, finish; /* the last two may have no fn_oid */
    NullableDatum initial;
    int16 state_length;
    bool state_by_value;
    Oid result_type;
} InnerAggregate;

typedef struct TotalState {
    InnerAggregate *inner;
    int64 rows, estimated_rows;
    NullableDatum states[PART_COUNT];
} TotalState;

static NullableDatum initial_state(HeapTuple aggregate, AttrNumber column, Oid type)
{
    NullableDatum state;
    Datum written = SysCacheGetAttr(AGGFNOID, aggregate, column, &state.isnull);
    Oid input, parameter;

    if (state.isnull)
        return (NullableDatum){(Datum)0, true};
    getTypeInputInfo(type, &input, &parameter);
    state.value = OidInputFunctionCall(input, TextDatumGetCString(written), parameter, -1);
    return state;
}

static void find_optional_function(Oid function, FmgrInfo *info)
{
    if (OidIsValid(function))
        fmgr_info(function, info);
}

static InnerAggregate *read_inner(Oid function)
{
    HeapTuple tuple = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(function));

    if (!HeapTupleIsValid(tuple))
        elog(ERROR, "cache lookup failed for aggregate %u", function);
    Form_pg_aggregate aggregate = (Form_pg_aggregate)GETSTRUCT(tuple);
    bool moves = OidIsValid(aggregate->aggminvtransfn);
    Oid state_type = moves ? aggregate->aggmtranstype : aggregate->aggtranstype;
    InnerAggregate *inner = palloc0(sizeof(InnerAggregate));

    fmgr_info(moves ? aggregate->aggmtransfn : aggregate->aggtransfn, &inner->add);
    find_optional_function(aggregate->aggminvtransfn, &inner->remove);
    find_optional_function(moves ? aggregate->aggmfinalfn : aggregate->aggfinalfn, &inner->finish);
    inner->initial = initial_state(
        tuple, moves ? Anum_pg_aggregate_aggminitval : Anum_pg_aggregate_agginitval, state_type);
    get_typlenbyval(state_type, &inner->state_length, &inner->state_by_value);
    inner->result_type = get_func_rettype(function);
    ReleaseSysCache(tuple);
    return inner;
}

/* A call that SQL has written has no integer for its detail. */
static MemoryContext group_memory(FunctionCallInfo fcinfo)
{
    MemoryContext memory;

    if (!AggCheckCallContext(fcinfo, &memory) ||
        get_fn_expr_argtype(fcinfo->flinfo, TOTAL_FUNCTION) != INT4OID)
        refuse_call_from_sql(fcinfo);
    return memory;
}

static Datum copy_state(const InnerAggregate *inner, Datum state, MemoryContext memory)
{
    MemoryContext caller = MemoryContextSwitchTo(memory);
    Datum copy = datumCopy(state, inner->state_by_value, inner->state_length);

    MemoryContextSwitchTo(caller);
    return copy;
}

static TotalState *new_total(FunctionCallInfo fcinfo, MemoryContext memory)
{
    TotalState *total = MemoryContextAllocZero(memory, sizeof(TotalState));

    if (fcinfo->flinfo->fn_extra == NULL) {
        MemoryContext caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
        fcinfo->flinfo->fn_extra = read_inner((Oid)PG_GETARG_INT32(TOTAL_FUNCTION));
        MemoryContextSwitchTo(caller);
    }
    total->inner = fcinfo->flinfo->fn_extra;
    for (int p = 0; p < PART_COUNT; p++) {
        total->states[p] = total->inner->initial;
        if (!total->states[p].isnull)
            total->states[p].value = copy_state(total->inner, total->states[p].value, memory);
    }
    return total;
}

/*
 * The function is given the outer aggregate's node, in whose memory it keeps its state. A final function does
 * not read `value`.
 */
static NullableDatum call_inner(FunctionCallInfo outer, FmgrInfo *function, NullableDatum state, Datum value)
{
    LOCAL_FCINFO(call, 2);

    InitFunctionCallInfoData(*call, function, function->fn_nargs, InvalidOid, outer->context, NULL);
    call->args[0] = state;
    call->args[1] = (NullableDatum){value, false};
    Datum result = FunctionCallInvoke(call);
    return (NullableDatum){result, call->isnull};
}

/*
 * False if the function returns NULL. As in the executor, a strict function with no initial state starts from
 * its first value.
 */
static bool advance_states(FunctionCallInfo fcinfo, TotalState *total, FmgrInfo *function,
                           const IntervalEstimate *row, MemoryContext memory)
{
    require_not_null(row);
    for (int p = 0; p < PART_COUNT; p++) {
        NullableDatum before = total->states[p];
        NullableDatum after = {.value = row->parts[p]};

        if (!before.isnull || !function->fn_strict)
            after = call_inner(fcinfo, function, before, row->parts[p]);
        if (after.isnull)
            return false;

        if (!total->inner->state_by_value && after.value != before.value) {
            after.value = copy_state(total->inner, after.value, memory);
            if (!before.isnull)
                pfree(DatumGetPointer(before.value));
        }
        total->states[p] = after;
    }
    return true;
}

KDE_SQL_FUNCTION(kde_total_add)
{
    MemoryContext memory = group_memory(fcinfo);
    TotalState *total =
        PG_ARGISNULL(TOTAL_STATE) ? new_total(fcinfo, memory) : (TotalState *)PG_GETARG_POINTER(TOTAL_STATE);

    if (PG_ARGISNULL(TOTAL_ESTIMATE))
        PG_RETURN_POINTER(total);

    IntervalEstimate row = unpack_estimate(PG_GETARG_DATUM(TOTAL_ESTIMATE));
    if (!advance_states(fcinfo, total, &total->inner->add, &row, memory))
        elog(ERROR, "an aggregate's transition function returned NULL");
    total->rows++;
    if (!row.exact)
        total->estimated_rows++;
    PG_RETURN_POINTER(total);
}

/* When this returns NULL, a moving window adds its frame up again. */
KDE_SQL_FUNCTION(kde_total_remove)
{
    MemoryContext memory = group_memory(fcinfo);
    TotalState *total = (TotalState *)PG_GETARG_POINTER(TOTAL_STATE);

    if (PG_ARGISNULL(TOTAL_ESTIMATE))
        PG_RETURN_POINTER(total);
    if (!OidIsValid(total->inner->remove.fn_oid))
        PG_RETURN_NULL();

    IntervalEstimate row = unpack_estimate(PG_GETARG_DATUM(TOTAL_ESTIMATE));
    if (!advance_states(fcinfo, total, &total->inner->remove, &row, memory))
        PG_RETURN_NULL();
    total->rows--;
    if (!row.exact)
        total->estimated_rows--;
    PG_RETURN_POINTER(total);
}

static Datum result_of_part(FunctionCallInfo fcinfo, const TotalState *total, int part)
{
    if (!OidIsValid(total->inner->finish.fn_oid))
        return total->states[part].value;
    return call_inner(fcinfo, &total->inner->finish, total->states[part], (Datum)0).value;
}

KDE_SQL_FUNCTION(kde_total_result)
{
    const TotalState *total =
        PG_ARGISNULL(TOTAL_STATE) ? NULL : (const TotalState *)PG_GETARG_POINTER(TOTAL_STATE);

    if (total == NULL || total->rows == 0)
        PG_RETURN_NULL();
    IntervalEstimate value =
        exact_estimate(total->inner->result_type, result_of_part(fcinfo, total, PART_VALUE));
    if (total->estimated_rows == 0)
        return pack_estimate(&value);

    IntervalEstimate result = value;
    result.exact = false;
    for (int p = PART_LOW; p < PART_COUNT; p++)
        result.parts[p] = result_of_part(fcinfo, total, p);
    /* The rounding of floats need not keep the parts in order. */
    widen_to_hold(&result, &value);
    return pack_estimate(&result);
}
