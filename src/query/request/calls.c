#include "query/request/calls.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/dependency.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_proc.h"
#include "commands/extension.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "catalog/catalog.h"
#include "pg/keys.h"
#include "pg/make_nodes.h"

typedef struct Known {
    const char *name;
    Call call;
} Known;

static const Known built_in[] = {
    {"count", {.kind = CALL_COUNT}},
    {"sum", {.kind = CALL_SUM}},
    {"avg", {.kind = CALL_AVG}},
    {"var_pop", {.kind = CALL_VARIANCE}},
    {"var_samp", {.kind = CALL_VARIANCE, .of_sample = true}},
    {"variance", {.kind = CALL_VARIANCE, .of_sample = true}},
    {"stddev_pop", {.kind = CALL_VARIANCE, .square_root = true}},
    {"stddev_samp", {.kind = CALL_VARIANCE, .of_sample = true, .square_root = true}},
    {"stddev", {.kind = CALL_VARIANCE, .of_sample = true, .square_root = true}},
    {"mode", {.kind = CALL_MODE}},
    {"percentile_cont", {.kind = CALL_QUANTILE}},
    {"percentile_disc", {.kind = CALL_QUANTILE, .discrete = true}},
    {NULL, {0}}};

static const Known approximate[] = {{"approx_count", {.kind = CALL_COUNT}},
                                    {"approx_sum", {.kind = CALL_SUM}},
                                    {"approx_avg", {.kind = CALL_AVG}},
                                    {"approx_quantile", {.kind = CALL_QUANTILE}},
                                    {"approx_count_error", {.kind = CALL_COUNT, .gives_error = true}},
                                    {"approx_sum_error", {.kind = CALL_SUM, .gives_error = true}},
                                    {"approx_avg_error", {.kind = CALL_AVG, .gives_error = true}},
                                    {NULL, {0}}};

static const Call *find_known(const Known *known, Oid function)
{
    const char *name = get_func_name(function);

    while (known->name != NULL && strcmp(known->name, name) != 0)
        known++;
    return known->name != NULL ? &known->call : NULL;
}

bool is_approx_aggregate(const Aggref *aggregate)
{
    /* Others may create aggregates of the same names in the same schema. */
    return aggregate->aggfnoid >= FirstNormalObjectId &&
           get_func_namespace(aggregate->aggfnoid) == extension_schema() &&
           find_known(approximate, aggregate->aggfnoid) != NULL &&
           getExtensionOfObject(ProcedureRelationId, aggregate->aggfnoid) ==
               get_extension_oid("kdeaqp", true);
}

/* An aggregate that has one returns the first value in that order, as min, max and bool_and do. */
static Oid sort_operator_of(Oid aggregate)
{
    HeapTuple tuple = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(aggregate));

    if (!HeapTupleIsValid(tuple))
        elog(ERROR, "cache lookup failed for aggregate %u", aggregate);
    Oid opno = ((Form_pg_aggregate)GETSTRUCT(tuple))->aggsortop;
    ReleaseSysCache(tuple);
    return opno;
}

static Expr *argument_of(const Aggref *aggregate, int index)
{
    return index < list_length(aggregate->args) ? ((TargetEntry *)list_nth(aggregate->args, index))->expr
                                                : NULL;
}

static void read_approximate(const Aggref *aggregate, Call *call)
{
    if (call->kind == CALL_QUANTILE) {
        call->fractions = argument_of(aggregate, 1);
        call->discrete = is_time_type(getBaseType(exprType((Node *)call->argument)));
    } else if (list_length(aggregate->args) == 3) {
        List *range = list_make2(
            make_comparison(call->argument, BTGreaterEqualStrategyNumber, argument_of(aggregate, 1)),
            make_comparison(call->argument, BTLessEqualStrategyNumber, argument_of(aggregate, 2)));
        call->filter = make_ands_explicit(list_concat(range, make_ands_implicit(call->filter)));
    }
}

/* ORDER BY inside any other aggregate changes nothing. */
static bool read_ordered_set(const Aggref *aggregate, Call *call)
{
    Oid type = getBaseType(exprType((Node *)call->argument));

    call->fractions = linitial(aggregate->aggdirectargs);
    return (is_number_type(type) || is_time_type(type)) &&
           ((SortGroupClause *)linitial(aggregate->aggorder))->sortop ==
               lookup_type_cache(type, TYPECACHE_LT_OPR)->lt_opr;
}

Call *call_of_aggregate(const Aggref *aggregate)
{
    bool plain = aggregate->aggfnoid < FirstNormalObjectId;
    const Call *known = find_known(plain ? built_in : approximate, aggregate->aggfnoid);
    Call *call = palloc(sizeof(Call));

    *call = known != NULL
                ? *known
                : (Call){.kind = CALL_EXTREME,
                         .sort_operator = plain ? sort_operator_of(aggregate->aggfnoid) : InvalidOid};
    call->argument = argument_of(aggregate, 0);
    call->filter = aggregate->aggfilter;
    call->result_type = aggregate->aggtype;
    call->collation = aggregate->inputcollid;
    call->plain = plain;
    if (call->kind == CALL_EXTREME)
        return OidIsValid(call->sort_operator) ? call : NULL;
    if (call->kind == CALL_MODE) {
        call->sort_operator = linitial_node(SortGroupClause, aggregate->aggorder)->sortop;
        return call;
    }
    if (!plain)
        read_approximate(aggregate, call);
    if (aggregate->aggdistinct != NIL) {
        call->distinct = true;
        call->sort_operator = ((SortGroupClause *)linitial(aggregate->aggdistinct))->sortop;
        if (!OidIsValid(call->sort_operator) || call->kind == CALL_QUANTILE)
            return NULL;
    }
    if (call->kind == CALL_QUANTILE)
        return !plain || read_ordered_set(aggregate, call) ? call : NULL;
    return call->kind == CALL_COUNT || is_number_type(getBaseType(exprType((Node *)call->argument))) ? call
                                                                                                     : NULL;
}
