#include "pg/sql_results.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/tuplestore.h"

static TupleDesc result_description(FunctionCallInfo fcinfo)
{
    TupleDesc description;

    if (get_call_result_type(fcinfo, NULL, &description) != TYPEFUNC_COMPOSITE)
        elog(ERROR, "the function must return a row type");
    return BlessTupleDesc(description);
}

void begin_result_set(FunctionCallInfo fcinfo)
{
    ReturnSetInfo *set = (ReturnSetInfo *)fcinfo->resultinfo;

    if (set == NULL || !IsA(set, ReturnSetInfo) || !(set->allowedModes & SFRM_Materialize))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("set-valued function called in context that cannot accept a set"));
    MemoryContext caller = MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
    set->returnMode = SFRM_Materialize;
    set->setDesc = result_description(fcinfo);
    set->setResult = tuplestore_begin_heap(set->allowedModes & SFRM_Materialize_Random, false, work_mem);
    MemoryContextSwitchTo(caller);
}

void add_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    ReturnSetInfo *set = (ReturnSetInfo *)fcinfo->resultinfo;
    tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

Datum result_record(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    return HeapTupleGetDatum(heap_form_tuple(result_description(fcinfo), values, nulls));
}
