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

typedef struct NamedCall {
    const char *name;
    Call call;
} NamedCall;

/* Aggregates that pick a first value need no entry: see sort_operator_of. */
static const NamedCall built_in[] = {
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

static const NamedCall approximate[] = {{"approx_count", {.kind = CALL_COUNT}},
                                        {"approx_sum", {.kind = CALL_SUM}},
                                        {"approx_avg", {.kind = CALL_AVG}},
                                        {"approx_quantile", {.kind = CALL_QUANTILE}},
                                        {"approx_count_error", {.kind = CALL_COUNT, .gives_error = true}},
                                        {"approx_sum_error", {.kind = CALL_SUM, .gives_error = true}},
                                        {"approx_avg_error", {.kind = CALL_AVG, .gives_error = true}},
                                        {NULL, {0}}};

static const Call *find_by_name(const NamedCall *table, Oid function)
{
    const char *name = get_func_name(function);

    for (const NamedCall *entry = table; entry->name != NULL; entry++)
        if (strcmp(entry->name, name) == 0)
            return &entry->call;
    return NULL;
}

bool is_approx_aggregate(const Aggref *aggregate)
{
    /* Others may create aggregates of the same names in the same schema. */
    return aggregate->aggfnoid >= FirstNormalObjectId &&
           get_func_namespace(aggregate->aggfnoid) == extension_schema() &&
           find_by_name(approximate, aggregate->aggfnoid) != NULL &&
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
    if (index >= list_length(aggregate->args))
        return NULL;
    return list_nth_node(TargetEntry, aggregate->args, index)->expr;
}

static Oid argument_type(const Call *call)
{
    return getBaseType(exprType((Node *)call->argument));
}

/* An approx_ aggregate takes its fractions, or a range of its column, as further arguments. */
static void read_approx_arguments(const Aggref *aggregate, Call *call)
{
    Expr *second = argument_of(aggregate, 1);
    Expr *third = argument_of(aggregate, 2);

    if (call->kind == CALL_QUANTILE) {
        call->fractions = second;
        call->discrete = is_time_type(argument_type(call));
    } else if (third != NULL) {
        List *range = list_make2(make_comparison(call->argument, BTGreaterEqualStrategyNumber, second),
                                 make_comparison(call->argument, BTLessEqualStrategyNumber, third));

        call->filter = make_ands_explicit(list_concat(range, make_ands_implicit(call->filter)));
    }
}

/* False unless it sorts numbers or times in their usual order, which is that of their keys. */
static bool read_percentile(const Aggref *aggregate, Call *call)
{
    Oid type = argument_type(call);
    Oid sort_operator = linitial_node(SortGroupClause, aggregate->aggorder)->sortop;

    call->fractions = linitial(aggregate->aggdirectargs);
    if (!is_key_type(type))
        return false;
    return sort_operator == lookup_type_cache(type, TYPECACHE_LT_OPR)->lt_opr;
}

/* Distinct values are found by sorting, so false if the type can only be hashed. */
static bool read_distinct(const Aggref *aggregate, Call *call)
{
    call->distinct = true;
    call->sort_operator = linitial_node(SortGroupClause, aggregate->aggdistinct)->sortop;
    return OidIsValid(call->sort_operator) && call->kind != CALL_QUANTILE;
}

/* Reads what is special to the call's kind, and says whether a lookup can compute it. */
static bool read_details(const Aggref *aggregate, Call *call)
{
    if (call->kind == CALL_EXTREME) {
        call->sort_operator = call->plain ? sort_operator_of(aggregate->aggfnoid) : InvalidOid;
        return OidIsValid(call->sort_operator);
    }
    if (call->kind == CALL_MODE) {
        call->sort_operator = linitial_node(SortGroupClause, aggregate->aggorder)->sortop;
        return true;
    }

    /* ORDER BY inside any of the rest, but for a percentile, changes nothing. */
    if (!call->plain)
        read_approx_arguments(aggregate, call);
    if (aggregate->aggdistinct != NIL && !read_distinct(aggregate, call))
        return false;
    if (call->kind == CALL_QUANTILE)
        return !call->plain || read_percentile(aggregate, call);
    return call->kind == CALL_COUNT || is_number_type(argument_type(call));
}

Call *call_of_aggregate(const Aggref *aggregate)
{
    bool plain = aggregate->aggfnoid < FirstNormalObjectId;
    const Call *named = find_by_name(plain ? built_in : approximate, aggregate->aggfnoid);
    Call *call = palloc(sizeof(Call));

    *call = named != NULL ? *named : (Call){.kind = CALL_EXTREME};
    call->argument = argument_of(aggregate, 0);
    call->filter = aggregate->aggfilter;
    call->result_type = aggregate->aggtype;
    call->collation = aggregate->inputcollid;
    call->plain = plain;
    return read_details(aggregate, call) ? call : NULL;
}
