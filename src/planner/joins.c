#include "planner/joins.h"

#include "access/sysattr.h"
#include "executor/executor.h"
#include "nodes/extensible.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "optimizer/tlist.h"
#include "utils/selfuncs.h"

#include "query/evaluation.h"

#define SCAN_NAME "kdeaqp groups"
/* Beyond this many, the exhaustive search would take longer than it saves. */
#define MOST_JOINED_TABLES 10

/* The groups that are being joined. Lookups do not nest, so there is one such set at a time. */
static struct {
    NullableDatum *const *groups;
    int count;
} feed;

/* A group's number travels through the joins as its ctid, which every table has. */
typedef struct GroupScan {
    CustomScanState scan;
    int next;
    ItemPointerData number;
} GroupScan;

static TupleTableSlot *next_group(ScanState *node)
{
    GroupScan *state = (GroupScan *)node;
    TupleTableSlot *slot = ExecClearTuple(node->ss_ScanTupleSlot);

    if (state->next >= feed.count)
        return slot;
    ItemPointerSet(&state->number, state->next, FirstOffsetNumber);
    slot->tts_values[0] = PointerGetDatum(&state->number);
    slot->tts_isnull[0] = false;
    for (int i = 1; i < slot->tts_tupleDescriptor->natts; i++) {
        slot->tts_values[i] = feed.groups[state->next][i - 1].value;
        slot->tts_isnull[i] = feed.groups[state->next][i - 1].isnull;
    }
    state->next++;
    return ExecStoreVirtualTuple(slot);
}

static bool recheck_group(ScanState *node, TupleTableSlot *slot)
{
    return true;
}

static TupleTableSlot *execute_group_scan(CustomScanState *node)
{
    return ExecScan(&node->ss, next_group, recheck_group);
}

static void begin_group_scan(CustomScanState *node, EState *estate, int flags)
{
    ((GroupScan *)node)->next = 0;
}

static void rescan_groups(CustomScanState *node)
{
    begin_group_scan(node, NULL, 0);
}

static Node *create_group_scan(CustomScan *plan)
{
    static const CustomExecMethods methods = {.CustomName = SCAN_NAME,
                                              .BeginCustomScan = begin_group_scan,
                                              .ExecCustomScan = execute_group_scan,
                                              .EndCustomScan = rescan_groups,
                                              .ReScanCustomScan = rescan_groups};
    GroupScan *state = (GroupScan *)newNode(sizeof(GroupScan), T_CustomScanState);

    state->scan.methods = &methods;
    return (Node *)state;
}

static const CustomScanMethods group_scan_methods = {SCAN_NAME, create_group_scan};

static Plan *plan_group_scan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *target_list,
                             List *clauses, List *children)
{
    CustomScan *scan = makeNode(CustomScan);

    scan->scan.plan.targetlist = target_list;
    scan->scan.plan.qual = extract_actual_clauses(clauses, false);
    scan->scan.scanrelid = rel->relid;
    scan->flags = path->flags;
    scan->custom_scan_tlist = add_to_flat_tlist(NIL, path->custom_private);
    scan->methods = &group_scan_methods;
    return &scan->scan.plan;
}

const char *join_obstacle(PlannerInfo *root, const RelOptInfo *table)
{
    ListCell *cell;

    if (!list_member_ptr(root->initial_rels, table) || list_length(root->initial_rels) > MOST_JOINED_TABLES)
        return "the query has a FULL JOIN, or joins too many tables";
    if (!bms_is_empty(table->lateral_relids) || !bms_is_empty(table->lateral_referencers))
        return "the table is in a LATERAL join";
    foreach (cell, root->join_info_list)
        if (bms_is_member((int)table->relid, ((SpecialJoinInfo *)lfirst(cell))->syn_righthand))
            return "the table is on the inner side of an outer, semi- or anti-join";
    foreach (cell, root->placeholder_list)
        if (bms_is_member((int)table->relid, ((PlaceHolderInfo *)lfirst(cell))->ph_eval_at))
            return "a subquery's expression on the table must be computed inside a join";
    return NULL;
}

/* A copy of the table's relation, with the one path of a scan of its groups. */
static RelOptInfo *stand_in(PlannerInfo *root, const RelOptInfo *table, const Aggregation *aggregation,
                            Var *number)
{
    static const CustomPathMethods methods = {.CustomName = SCAN_NAME, .PlanCustomPath = plan_group_scan};
    RelOptInfo *groups = memcpy(palloc(sizeof(RelOptInfo)), table, sizeof(RelOptInfo));
    size_t needed_bytes = sizeof(Relids) * (table->max_attr - table->min_attr + 1);
    CustomPath *path = makeNode(CustomPath);
    ListCell *cell;

    groups->reltarget = create_empty_pathtarget();
    groups->reltarget->exprs = lcons(number, list_copy(aggregation->join_vars));
    groups->reltarget = set_pathtarget_cost_width(root, groups->reltarget);
    groups->attr_needed =
        (Relids *)memcpy(palloc(needed_bytes), (const void *)table->attr_needed, needed_bytes);
    foreach (cell, groups->reltarget->exprs)
        groups->attr_needed[((Var *)lfirst(cell))->varattno - table->min_attr] = bms_make_singleton(0);
    groups->baserestrictinfo = NIL;
    foreach (cell, table->baserestrictinfo)
        if (list_member_ptr(aggregation->join_clauses, ((RestrictInfo *)lfirst(cell))->clause))
            groups->baserestrictinfo = lappend(groups->baserestrictinfo, lfirst(cell));
    groups->rows = aggregation->join_vars != NIL
                       ? estimate_num_groups(root, aggregation->join_vars, table->rows, NULL, NULL)
                       : 1;
    groups->consider_parallel = groups->consider_partitionwise_join = false;
    groups->partial_pathlist = groups->ppilist = groups->cheapest_parameterized_paths = NIL;
    groups->cheapest_unique_path = NULL;
    groups->part_scheme = NULL;
    groups->serverid = InvalidOid;
    groups->fdwroutine = NULL;

    path->path = (Path){.type = T_CustomPath,
                        .pathtype = T_CustomScan,
                        .parent = groups,
                        .pathtarget = groups->reltarget,
                        .rows = groups->rows,
                        .total_cost = groups->rows * cpu_tuple_cost};
    path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
    path->custom_private = groups->reltarget->exprs;
    path->methods = &methods;
    groups->pathlist = list_make1(path);
    set_cheapest(groups);
    return groups;
}

/* The planner's record of the joins that it has built is set aside and put back, as the genetic optimizer
 * does. */
static RelOptInfo *search_again(PlannerInfo *root, RelOptInfo *table, RelOptInfo *groups)
{
    List *built = root->join_rel_list, *initial = root->initial_rels;
    struct HTAB *hashed = root->join_rel_hash;
    ListCell *cell;

    root->join_rel_hash = NULL;
    root->join_rel_list = root->initial_rels = NIL;
    foreach (cell, built)
        if (!bms_is_member((int)table->relid, ((RelOptInfo *)lfirst(cell))->relids))
            root->join_rel_list = lappend(root->join_rel_list, lfirst(cell));
    foreach (cell, initial)
        root->initial_rels = lappend(root->initial_rels, lfirst(cell) == table ? groups : lfirst(cell));
    root->simple_rel_array[table->relid] = groups;
    RelOptInfo *joined = standard_join_search(root, list_length(initial), root->initial_rels);
    root->simple_rel_array[table->relid] = table;
    root->join_rel_list = built;
    root->join_rel_hash = hashed;
    root->initial_rels = initial;
    return joined;
}

Path *join_path(PlannerInfo *root, RelOptInfo *table, const Aggregation *aggregation)
{
    Var *number = makeVar((int)table->relid, SelfItemPointerAttributeNumber, TIDOID, -1, InvalidOid, 0);
    RelOptInfo *joined = stand_in(root, table, aggregation, number);
    PathTarget *target = create_empty_pathtarget();

    if (bms_membership(root->all_baserels) == BMS_MULTIPLE)
        joined = search_again(root, table, joined);
    target->exprs = lcons(number, list_copy(aggregation->joined_values));
    return (Path *)create_projection_path(root, joined, joined->cheapest_total_path,
                                          set_pathtarget_cost_width(root, target));
}

static JoinedRow *keep_row(TupleTableSlot *slot)
{
    JoinedRow *row = palloc(sizeof(JoinedRow));

    slot_getallattrs(slot);
    *row = (JoinedRow){(int)ItemPointerGetBlockNumber((ItemPointer)DatumGetPointer(slot->tts_values[0])),
                       palloc(sizeof(NullableDatum) * slot->tts_nvalid)};
    for (int i = 1; i < slot->tts_nvalid; i++) {
        Form_pg_attribute attribute = TupleDescAttr(slot->tts_tupleDescriptor, i);
        row->values[i - 1] =
            (NullableDatum){.value = slot->tts_isnull[i] ? 0
                                                         : copy_value(slot->tts_values[i], attribute->attlen,
                                                                      attribute->attbyval),
                            .isnull = slot->tts_isnull[i]};
    }
    return row;
}

/* A hash or a sort of the last groups would be used again on a rescan, so the plan is started anew each time.
 */
static List *run_join(Joiner *joiner, NullableDatum *const *groups, int group_count)
{
    JoinRun *run = joiner->context;
    MemoryContext caller = MemoryContextSwitchTo(run->estate->es_query_cxt);
    List *rows = NIL;

    if (run->has_run) {
        ExecEndNode(run->state);
        run->state = ExecInitNode(run->state->plan, run->estate, run->flags);
    }
    run->has_run = true;
    feed.groups = groups;
    feed.count = group_count;
    for (TupleTableSlot *slot = ExecProcNode(run->state);
         !TupIsNull(slot) && list_length(rows) <= MOST_JOINED_ROWS; slot = ExecProcNode(run->state)) {
        MemoryContextSwitchTo(caller);
        rows = lappend(rows, keep_row(slot));
        MemoryContextSwitchTo(run->estate->es_query_cxt);
    }
    feed.count = 0;
    MemoryContextSwitchTo(caller);
    return rows;
}

void attach_join_plan(Joiner *joiner, JoinRun *run)
{
    joiner->run = run_join;
    joiner->context = run;
}

void install_group_scan(void)
{
    RegisterCustomScanMethods(&group_scan_methods);
}
