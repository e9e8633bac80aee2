#include "query/conditions/probe_choice.h"

#include "access/nbtree.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#include "pg/keys.h"
#include "pg/name_lists.h"
#include "pg/sql_values.h"
#include "query/conditions/monotonic.h"
#include "query/conditions/time_fields.h"

/* An expression of the axis that is compared with a bound, or with each in an array. */
typedef struct Comparison {
    Oid opno;
    Node *compared;
    const Const *bounds; /* may be any node, until it has been checked */
    bool is_array;
} Comparison;

static bool has_input(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    return IsA(node, Param) || IsA(node, CaseTestExpr) || expression_tree_walker(node, has_input, NULL);
}

static int compare_bounds(const void *a, const void *b, void *compare)
{
    return DatumGetInt32(FunctionCall2(compare, *(const Datum *)a, *(const Datum *)b));
}

static FmgrInfo *comparison_of_type(Oid type)
{
    return &lookup_type_cache(type, TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo;
}

/* Leaves out NULLs, which compare in the same way with every value. */
static void read_bounds(Probe *probe, const Comparison *comparison)
{
    NullableDatum element;

    if (!comparison->is_array) {
        probe->bounds = palloc(sizeof(Datum));
        probe->bounds[probe->bound_count++] = comparison->bounds->constvalue;
        return;
    }

    ArrayType *array = DatumGetArrayTypeP(comparison->bounds->constvalue);
    ArrayIterator iterator = array_create_iterator(array, 0, NULL);

    probe->bounds = palloc(sizeof(Datum) * ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)));
    while (array_iterate(iterator, &element.value, &element.isnull))
        if (!element.isnull)
            probe->bounds[probe->bound_count++] = element.value;
}

static void sort_bounds(Probe *probe, Oid bound_type, bool is_array)
{
    /* Local times sort otherwise than the moments that they name, so they are ranked as those. */
    if (probe->type == TIMESTAMPTZOID && bound_type == TIMESTAMPOID && is_array) {
        for (int i = 0; i < probe->bound_count; i++)
            probe->bounds[i] = DirectFunctionCall1(timestamp_timestamptz, probe->bounds[i]);
        bound_type = TIMESTAMPTZOID;
        probe->compare = *comparison_of_type(bound_type);
    }
    qsort_arg(probe->bounds, probe->bound_count, sizeof(Datum), compare_bounds,
              comparison_of_type(bound_type));
}

/* A comparison with each of some constants is settled by the rank among them. False if this is none. */
static bool add_rank_probe(Probes *probes, const Comparison *comparison)
{
    Oid type = base_type(comparison->compared);
    const Const *bounds = comparison->bounds;

    if (!IsA(bounds, Const) || bounds->constisnull)
        return false;
    if (!is_key_type(type) || !is_among(get_opname(comparison->opno), "= <> < <= > >="))
        return false;

    Oid bound_type = comparison->is_array ? get_element_type(bounds->consttype) : bounds->consttype;
    Oid family = lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
    Oid compare = get_opfamily_proc(family, type, bound_type, BTORDER_PROC);
    if (!OidIsValid(compare) || !keeps_order(probes, comparison->compared))
        return false;

    add_comparison_probe(probes, comparison->compared, bound_type);
    Probe *probe = add_probe(probes, PROBE_RANK, comparison->compared);
    fmgr_info(compare, &probe->compare);
    read_bounds(probe, comparison);

    /* Equality turns on both sides of its bound. */
    for (int i = 0; i < probe->bound_count; i++) {
        add_threshold(probes, comparison->compared, bound_type, probe->bounds[i], false);
        add_threshold(probes, comparison->compared, bound_type, probe->bounds[i], true);
    }
    sort_bounds(probe, bound_type, comparison->is_array);
    return true;
}

/* `call` is NULL if the node is none. */
static bool read_comparison(Node *node, const AxisCall *call, Comparison *comparison)
{
    if (IsA(node, ScalarArrayOpExpr)) {
        const ScalarArrayOpExpr *test = (const ScalarArrayOpExpr *)node;

        *comparison = (Comparison){test->opno, linitial(test->args), lsecond(test->args), .is_array = true};
        return true;
    }
    if (IsA(node, DistinctExpr)) {
        const DistinctExpr *test = (const DistinctExpr *)node;

        *comparison = (Comparison){test->opno, linitial(test->args), lsecond(test->args), .is_array = false};
        return true;
    }
    if (call == NULL || !OidIsValid(call->opno) || list_length(call->arguments) != 2)
        return false;
    *comparison = (Comparison){call->opno, call->input, other_operand(call), .is_array = false};
    return true;
}

static bool add_periodic_probe(Probes *probes, const AxisCall *call)
{
    const char *unit = unit_of_periodic_call(call);

    if (unit == NULL || !keeps_order(probes, call->input))
        return false;
    add_unit_probe(probes, call->input, unit);
    return true;
}

/* Adds probes that settle the node as a whole. False if it is not understood. */
static bool add_probes_of_node(Probes *probes, Node *node, const AxisCall *call)
{
    Comparison comparison;

    /* What keeps order is not NULL at any finite value, so the test needs no probe of its own. */
    if (IsA(node, NullTest) && keeps_order(probes, (Node *)((NullTest *)node)->arg))
        return true;
    if (keeps_order(probes, node)) {
        add_probe(probes, PROBE_VALUE, node);
        return true;
    }
    if (read_comparison(node, call, &comparison) && add_rank_probe(probes, &comparison))
        return true;
    return call != NULL && add_periodic_probe(probes, call);
}

/* A walker, which never stops the walk. Whatever is not understood is constant where its parts are. */
static bool add_probes(Node *node, void *context)
{
    Probes *probes = context;
    AxisCall call;

    if (!has_input(node, NULL))
        return false;

    /* Scaling and shifting merge no values, so the input serves as well, and costs less. */
    bool is_call = read_axis_call(node, &call);
    if (is_call && OidIsValid(call.opno) && is_among(call.name, "+ - *"))
        return add_probes(call.input, probes);
    if (add_probes_of_node(probes, node, is_call ? &call : NULL))
        return false;
    return expression_tree_walker(node, add_probes, probes);
}

Probes choose_probes(const List *formulas)
{
    Probes probes = {NIL, NIL};
    ListCell *cell;

    foreach (cell, formulas)
        (void)add_probes((Node *)((const Formula *)lfirst(cell))->expression, &probes);
    return probes;
}
