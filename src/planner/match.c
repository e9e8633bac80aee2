#include "planner/match.h"

#include "access/transam.h"
#include "catalog/dependency.h"
#include "catalog/pg_proc.h"
#include "commands/extension.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"

List *aggregation_pack(const Aggregation *aggregation)
{
    return lappend(list_make5(list_make3_oid(aggregation->relid, aggregation->varno, aggregation->pruned),
                              aggregation->leaves, aggregation->clauses, aggregation->group_keys,
                              aggregation->sort_operators),
                   aggregation->aggregates);
}

Aggregation aggregation_unpack(const List *packed)
{
    const List *numbers = linitial(packed);

    return (Aggregation){linitial_oid(numbers), lsecond_oid(numbers), lthird_oid(numbers),
                         list_nth(packed, 1),   list_nth(packed, 2),  list_nth(packed, 3),
                         list_nth(packed, 4),   list_nth(packed, 5)};
}

static int approx_kind(const Aggref *aggregate)
{
    static const char *const names[] = {"approx_count", "approx_sum", "approx_avg", "approx_quantile"};

    if (aggregate->aggfnoid < FirstNormalObjectId ||
        get_func_namespace(aggregate->aggfnoid) != extension_schema())
        return -1;
    const char *name = get_func_name(aggregate->aggfnoid);
    for (int kind = 0; kind < (int)lengthof(names); kind++)
        if (strcmp(name, names[kind]) == 0)
            return kind;
    return -1;
}

bool is_approx_aggregate(const Aggref *aggregate)
{
    /* Others may create aggregates of the same names in the same schema. */
    return approx_kind(aggregate) >= 0 && getExtensionOfObject(ProcedureRelationId, aggregate->aggfnoid) ==
                                              get_extension_oid("kdeaqp", true);
}

static int plain_kind(Oid function)
{
    static const Oid sums[] = {F_SUM_INT2, F_SUM_INT4, F_SUM_INT8, F_SUM_FLOAT4, F_SUM_FLOAT8, F_SUM_NUMERIC};
    static const Oid averages[] = {F_AVG_INT2,   F_AVG_INT4,   F_AVG_INT8,
                                   F_AVG_FLOAT4, F_AVG_FLOAT8, F_AVG_NUMERIC};

    for (size_t i = 0; i < lengthof(sums); i++)
        if (function == sums[i] || function == averages[i])
            return function == sums[i] ? AGGREGATE_SUM : AGGREGATE_AVG;
    return function == F_COUNT_ || function == F_COUNT_ANY ? AGGREGATE_COUNT : -1;
}

static bool match_clauses(Matcher *matcher, const List *clauses, List **conditions)
{
    for (int i = 0; i < list_length(clauses); i++)
        *conditions = lappend(*conditions, match_condition(matcher, list_nth(clauses, i)));
    return !list_member_ptr(*conditions, NULL);
}

static Expr *argument_of(const Aggref *aggregate, int index)
{
    return ((TargetEntry *)list_nth(aggregate->args, index))->expr;
}

static bool match_arguments(Matcher *matcher, const Aggref *aggregate, Aggregate kind,
                            MatchedAggregate *matched)
{
    int count = list_length(aggregate->args);
    Expr *value = count > 0 ? argument_of(aggregate, 0) : NULL;
    Operand operand;

    matched->output = (Output){.aggregate = kind};
    if (value == NULL ||
        (kind == AGGREGATE_COUNT && count == 1 && IsA(value, Const) && !((Const *)value)->constisnull))
        return true;
    if (!match_operand(matcher, value, &operand) ||
        (kind != AGGREGATE_COUNT && !is_number_type(operand.type) && operand.cast_count > 0))
        return false;
    matched->output = output_on_column(kind, operand.column);
    for (int i = 1; i < count; i++) {
        NullableDatum *bound = match_bound(matcher, argument_of(aggregate, i));
        Oid type = list_nth_oid(aggregate->aggargtypes, i);
        if (bound == NULL)
            return false;
        if (kind == AGGREGATE_QUANTILE) {
            matched->fractions = bound;
            matched->many_fractions = type == FLOAT8ARRAYOID;
        } else {
            matched->output.conditions = lappend(
                matched->output.conditions,
                condition_compare(operand, i == 1 ? BTGreaterEqualStrategyNumber : BTLessEqualStrategyNumber,
                                  getBaseType(type), bound));
        }
    }
    return true;
}

static const char *match_aggregate(Match *match, const Aggref *aggregate, int kind)
{
    MatchedAggregate *matched = palloc0(sizeof(MatchedAggregate));

    if (aggregate->aggdistinct != NIL || aggregate->aggorder != NIL)
        return "an aggregate has DISTINCT or ORDER BY";
    if (!match_arguments(&match->matcher, aggregate, kind, matched))
        return "an aggregate's arguments are not a plain column and stable bounds";
    List *filter = make_ands_implicit(aggregate->aggfilter);
    for (int i = 0; i < list_length(filter); i++)
        matched->output.takes_no_rows |= never_holds(list_nth(filter, i));
    if (!matched->output.takes_no_rows &&
        !match_clauses(&match->matcher, filter, &matched->output.conditions))
        return "a FILTER is not a range or a list on one column";
    matched->result_type = aggregate->aggtype;
    matched->output.plain = aggregate->aggfnoid < FirstNormalObjectId;
    match->has_plain |= matched->output.plain;
    match->aggregates = lappend(match->aggregates, matched);
    match->lookup.outputs = lappend(match->lookup.outputs, &matched->output);
    return NULL;
}

static GroupKey *match_key(Matcher *matcher, Expr *expression, Oid sort_operator)
{
    GroupKey *key = palloc0(sizeof(GroupKey));
    Operand operand;

    key->order.ssup_cxt = CurrentMemoryContext;
    key->order.ssup_collation = exprCollation((Node *)expression);
    key->bucketing = match_bucketing(matcher, expression);
    if (key->bucketing != NULL)
        operand = key->bucketing->operand;
    else if (!match_operand(matcher, expression, &operand) || operand.cast_count > 0 ||
             key->order.ssup_collation != operand.column->collation)
        return NULL;
    if (!OidIsValid(sort_operator))
        return NULL;
    key->column = operand.column;
    PrepareSortSupportFromOrderingOp(sort_operator, &key->order);
    return key;
}

const char *match_aggregation(const Aggregation *aggregation, Match *match)
{
    ListCell *cell, *sort_operator;

    *match =
        (Match){.matcher = {.relid = aggregation->relid, .varno = aggregation->varno},
                .lookup = {.relid = aggregation->relid,
                           .leaves = aggregation->pruned ? (const List *const *)&aggregation->leaves : NULL}};
    foreach (cell, aggregation->aggregates) {
        Aggref *aggregate = lfirst(cell);
        int kind = aggregate->aggfnoid < FirstNormalObjectId ? plain_kind(aggregate->aggfnoid)
                                                             : approx_kind(aggregate);
        const char *obstacle =
            kind < 0 ? psprintf("the query also computes %s", get_func_name(aggregate->aggfnoid))
                     : match_aggregate(match, aggregate, kind);
        if (obstacle != NULL)
            return obstacle;
    }
    if (!match_clauses(&match->matcher, aggregation->clauses, &match->lookup.conditions))
        return "a condition is not a range or a list on one column, with stable bounds";
    forboth (cell, aggregation->group_keys, sort_operator, aggregation->sort_operators)
        match->lookup.keys =
            lappend(match->lookup.keys, match_key(&match->matcher, lfirst(cell), lfirst_oid(sort_operator)));
    return list_member_ptr(match->lookup.keys, NULL)
               ? "GROUP BY has something other than columns, width_bucket, date_trunc and date_bin"
               : NULL;
}
