#include "planner/propagate_query.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"

#include "planner/blocks.h"
#include "planner/propagate_aggregate.h"
#include "planner/propagate_expression.h"
#include "planner/propagate_set_operation.h"
#include "planner/propagate_sorts.h"

typedef struct Propagation {
    const Bitmapset *estimating;
    bool has_whole_row; /* so a subquery's columns must keep their types and their number */
    bool has_grouping_sets;
    List *cte_names; /* one for each reference */
} Propagation;

/* What the reader of a query's rows can take. */
typedef struct Demand {
    bool estimates;
    const Bitmapset *exact_columns; /* the exceptions to that */
    bool presence;                  /* as a last column */
    bool is_client;
    bool ignores_columns; /* as EXISTS does, for which the planner drops them */
} Demand;

static bool propagate_query(Query *query, QueryLevel *outer, Demand demand);

static bool survey_statement(Node *node, void *context)
{
    Propagation *propagation = context;

    if (node == NULL)
        return false;
    if (IsA(node, RangeTblEntry)) {
        if (((RangeTblEntry *)node)->rtekind == RTE_CTE)
            propagation->cte_names = lappend(propagation->cte_names, ((RangeTblEntry *)node)->ctename);
        return false;
    }
    if (IsA(node, Var))
        propagation->has_whole_row |= ((Var *)node)->varattno == InvalidAttrNumber;
    if (!IsA(node, Query))
        return expression_tree_walker(node, survey_statement, propagation);
    propagation->has_grouping_sets |= ((Query *)node)->groupingSets != NIL;
    return query_tree_walker((Query *)node, survey_statement, propagation, QTW_EXAMINE_RTES_BEFORE);
}

static void propagate_sublink(SubLink *sublink, QueryLevel *level)
{
    (void)propagate_query((Query *)sublink->subselect, level,
                          (Demand){.estimates = sublink->subLinkType == EXPR_SUBLINK,
                                   .ignores_columns = sublink->subLinkType == EXISTS_SUBLINK});
}

/* The parser's own count misses the copies that it makes, as of the left side of IN. */
static bool has_one_reader(const QueryLevel *level, const CommonTableExpr *cte)
{
    int readers = 0;
    ListCell *cell;

    foreach (cell, level->propagation->cte_names)
        if (strcmp(lfirst(cell), cte->ctename) == 0)
            readers++;
    return readers == 1 && !cte->cterecursive;
}

static void read_column_types(CommonTableExpr *cte)
{
    ListCell *cell;

    cte->ctecoltypes = cte->ctecoltypmods = cte->ctecolcollations = NIL;
    foreach (cell, castNode(Query, cte->ctequery)->targetList) {
        const TargetEntry *target = lfirst(cell);
        if (target->resjunk)
            continue;
        cte->ctecoltypes = lappend_oid(cte->ctecoltypes, exprType((Node *)target->expr));
        cte->ctecoltypmods = lappend_int(cte->ctecoltypmods, exprTypmod((Node *)target->expr));
        cte->ctecolcollations = lappend_oid(cte->ctecolcollations, exprCollation((Node *)target->expr));
    }
}

/* Returns whether it has been given a last column of Presence. */
static bool propagate_cte(CommonTableExpr *cte, QueryLevel *owner, Demand demand)
{
    bool has_presence = propagate_query(castNode(Query, cte->ctequery), owner, demand);

    if (demand.estimates)
        read_column_types(cte);
    if (has_presence)
        cte->ctecolnames = lappend(cte->ctecolnames, makeString("presence"));
    return has_presence;
}

/* One with a single reader is rewritten when that is, and for what that can take. */
static void propagate_shared_ctes(QueryLevel *level)
{
    bool estimates = !level->propagation->has_whole_row && !level->propagation->has_grouping_sets;
    ListCell *cell;

    foreach (cell, level->query->cteList) {
        CommonTableExpr *cte = lfirst(cell);
        if (!has_one_reader(level, cte))
            (void)propagate_cte(cte, level, (Demand){.estimates = estimates && !cte->cterecursive});
    }
}

static bool propagate_cte_reference(RangeTblEntry *entry, QueryLevel *level, Demand demand)
{
    QueryLevel *owner = level_above(level, entry->ctelevelsup);
    ListCell *cell;

    foreach (cell, owner->query->cteList) {
        CommonTableExpr *cte = lfirst(cell);
        if (strcmp(cte->ctename, entry->ctename) != 0 || cte->cterecursive)
            continue;
        bool has_presence = false;
        if (has_one_reader(level, cte))
            has_presence = propagate_cte(cte, owner, demand);
        entry->coltypes = list_copy(cte->ctecoltypes);
        entry->coltypmods = list_copy(cte->ctecoltypmods);
        entry->colcollations = list_copy(cte->ctecolcollations);
        return has_presence;
    }
    return false;
}

static void propagate_join_columns(RangeTblEntry *entry, QueryLevel *level)
{
    ListCell *cell;

    foreach (cell, entry->joinaliasvars)
        lfirst(cell) = propagate_value(lfirst(cell), level);
}

/* Returns whether it has been given a last column of Presence. */
static bool propagate_entry(RangeTblEntry *entry, QueryLevel *level, Demand demand)
{
    if (entry->rtekind == RTE_SUBQUERY)
        return propagate_query(entry->subquery, level, demand);
    if (entry->rtekind == RTE_CTE)
        return propagate_cte_reference(entry, level, demand);
    if (entry->rtekind == RTE_JOIN)
        propagate_join_columns(entry, level);
    if (is_group_entry(entry))
        *group_expressions_of(entry) =
            (List *)propagate_to_exact((Node *)*group_expressions_of(entry), level);
    entry->functions = (List *)propagate_to_exact((Node *)entry->functions, level);
    entry->values_lists = (List *)propagate_to_exact((Node *)entry->values_lists, level);
    entry->tablefunc = (TableFunc *)propagate_to_exact((Node *)entry->tablefunc, level);
    entry->tablesample = (TableSampleClause *)propagate_to_exact((Node *)entry->tablesample, level);
    return false;
}

/*
 * The entries that no outer join can make NULL. If a row of any other entry were uncertain, so would be the
 * row of NULLs that takes its place.
 */
static Bitmapset *add_preserved_entries(Bitmapset *preserved, const Node *node)
{
    ListCell *cell;

    check_stack_depth();
    if (IsA(node, RangeTblRef))
        return bms_add_member(preserved, ((const RangeTblRef *)node)->rtindex);
    if (IsA(node, FromExpr)) {
        foreach (cell, ((const FromExpr *)node)->fromlist)
            preserved = add_preserved_entries(preserved, lfirst(cell));
        return preserved;
    }
    const JoinExpr *join = (const JoinExpr *)node;
    if (join->jointype == JOIN_INNER || join->jointype == JOIN_LEFT)
        preserved = add_preserved_entries(preserved, join->larg);
    if (join->jointype == JOIN_INNER || join->jointype == JOIN_RIGHT)
        preserved = add_preserved_entries(preserved, join->rarg);
    return preserved;
}

static Expr *least_presence(List *presences)
{
    if (presences == NIL)
        return NULL;
    if (list_length(presences) == 1)
        return linitial(presences);

    MinMaxExpr *least = makeNode(MinMaxExpr);
    least->minmaxtype = INT4OID;
    least->op = IS_LEAST;
    least->args = presences;
    least->location = -1;
    return (Expr *)least;
}

/* Grouping sets make a key NULL wherever they find a copy of it, so its columns must keep their types. */
static List *columns_in_grouping_sets(const Query *query)
{
    ListCell *cell;

    if (query->groupingSets == NIL)
        return NIL;
    List *keys = get_sortgrouplist_exprs(query->groupClause, query->targetList);
    foreach (cell, query->rtable)
        if (is_group_entry(lfirst_node(RangeTblEntry, cell)))
            keys = *group_expressions_of(lfirst_node(RangeTblEntry, cell));
    return pull_vars_of_level((Node *)keys, 0);
}

static bool has_join_column(const Query *query, const List *columns)
{
    ListCell *cell;

    foreach (cell, columns)
        if (rt_fetch(lfirst_node(Var, cell)->varno, query->rtable)->rtekind == RTE_JOIN)
            return true;
    return false;
}

static Bitmapset *columns_of_entry(const List *columns, int index)
{
    Bitmapset *numbers = NULL;
    ListCell *cell;

    foreach (cell, columns) {
        const Var *column = lfirst(cell);
        if ((int)column->varno == index && column->varattno > 0)
            numbers = bms_add_member(numbers, column->varattno);
    }
    return numbers;
}

/* Returns the Presence of a joined row, or NULL if that is certain. */
static Expr *propagate_range_table(QueryLevel *level)
{
    Query *query = level->query;
    Bitmapset *preserved = add_preserved_entries(NULL, (Node *)query->jointree);
    List *key_columns = columns_in_grouping_sets(query);
    bool estimates = !level->propagation->has_whole_row && !has_join_column(query, key_columns);
    List *presences = NIL;
    ListCell *cell;

    foreach (cell, query->rtable) {
        RangeTblEntry *entry = lfirst(cell);
        int index = foreach_current_index(cell) + 1;
        Demand demand = {.estimates = estimates,
                         .exact_columns = columns_of_entry(key_columns, index),
                         .presence = estimates && bms_is_member(index, preserved)};
        if (!propagate_entry(entry, level, demand))
            continue;
        entry->eref->colnames = lappend(entry->eref->colnames, makeString("presence"));
        AttrNumber number = (AttrNumber)list_length(entry->eref->colnames);
        presences = lappend(presences, makeVar(index, number, INT4OID, -1, InvalidOid, 0));
    }
    return least_presence(presences);
}

static void propagate_joins(Node *node, QueryLevel *level)
{
    ListCell *cell;

    check_stack_depth();
    if (IsA(node, FromExpr)) {
        FromExpr *from = (FromExpr *)node;
        foreach (cell, from->fromlist)
            propagate_joins(lfirst(cell), level);
        from->quals = propagate_condition(from->quals, level);
    } else if (IsA(node, JoinExpr)) {
        JoinExpr *join = (JoinExpr *)node;
        propagate_joins(join->larg, level);
        propagate_joins(join->rarg, level);
        join->quals = propagate_condition(join->quals, level);
    }
}

/* The statement's node checks each row that it gets, but it does not get those that OFFSET skips. */
static bool client_sees_taken_rows(const Query *query, Demand demand)
{
    return demand.is_client && query->limitOffset == NULL;
}

/* Returns copies of the columns that are sorted for a LIMIT, unless the statement's node checks them. */
static List *propagate_targets(QueryLevel *level, Demand demand)
{
    List *limit_keys = NIL;
    ListCell *cell;

    foreach (cell, level->query->targetList) {
        TargetEntry *target = lfirst(cell);
        Oid type = exprType((Node *)target->expr);
        bool is_key =
            get_sortgroupref_clause_noerr(target->ressortgroupref, level->query->groupClause) != NULL;
        level->is_of_group = can_give_estimates(level->query) && !is_key;
        Node *value = propagate_value((Node *)target->expr, level);
        bool is_wanted = demand.estimates && !bms_is_member(target->resno, demand.exact_columns);
        if (is_key || !(is_wanted || target->resjunk))
            value = as_exact(level, value, type);
        target->expr = (Expr *)value;
        if (!is_estimate(level, value) || target->ressortgroupref == 0)
            continue;

        bool is_limit_key = propagate_sorts(level, target, type);
        if (is_limit_key && (target->resjunk || !client_sees_taken_rows(level->query, demand)))
            limit_keys = lappend(limit_keys, copyObject(target->expr));
    }
    return limit_keys;
}

static void propagate_offsets(QueryLevel *level)
{
    Query *query = level->query;
    ListCell *cell;

    query->limitOffset = propagate_to_exact(query->limitOffset, level);
    query->limitCount = propagate_to_exact(query->limitCount, level);
    foreach (cell, query->windowClause) {
        WindowClause *window = lfirst(cell);
        window->startOffset = propagate_to_exact(window->startOffset, level);
        window->endOffset = propagate_to_exact(window->endOffset, level);
    }
}

static void require_present(Node **conditions, Expr *presence)
{
    Expr *check = make_operation(OPERATION_REQUIRE_PRESENT, 0, BOOLOID, list_make1(presence));

    *conditions = make_and_qual(*conditions, (Node *)check);
}

/* Junk columns come last. */
static void add_column(Query *query, Expr *value, const char *name, bool is_junk)
{
    int place = 0;
    ListCell *cell;

    foreach (cell, query->targetList)
        if (is_junk || !lfirst_node(TargetEntry, cell)->resjunk)
            place++;
    query->targetList =
        list_insert_nth(query->targetList, place, makeTargetEntry(value, 0, pstrdup(name), is_junk));
    foreach (cell, query->targetList)
        lfirst_node(TargetEntry, cell)->resno = (AttrNumber)(foreach_current_index(cell) + 1);
}

/* From that of the joined rows, the Presence of the rows that leave the grouping. Either may be NULL. */
static Expr *presence_after_grouping(QueryLevel *level, Expr *joined)
{
    Query *query = level->query;
    bool groups = can_give_estimates(query) || query->groupingSets != NIL || query->havingQual != NULL;

    if (!groups)
        return joined;
    if (joined != NULL)
        require_present(&query->jointree->quals, joined);
    if (!level->gives_estimates || query->groupClause == NIL)
        return NULL;
    query->hasAggs = true;
    return make_operation(OPERATION_PRESENCE, 0, INT4OID, list_make1(estimated_row_count(level)));
}

/* The check is a junk column, so that it is made for the rows that LIMIT takes or skips, and no others. */
static void check_taken_rows(Query *query, Expr *presence, List *limit_keys)
{
    if (presence == NULL && limit_keys == NIL)
        return;
    Expr *checked = presence != NULL ? presence : (Expr *)make_detail(PRESENCE_CERTAIN);
    add_column(query, make_operation(OPERATION_CHECK_ROW, 0, BOOLOID, lcons(checked, limit_keys)), "checked",
               true);
}

/* Passes the Presence on, or has it checked as late as can be. Returns whether it has become a column. */
static bool pass_on_or_check_rows(QueryLevel *level, Demand demand, Expr *presence, List *limit_keys)
{
    Query *query = level->query;
    bool is_cut = query->limitCount != NULL || query->limitOffset != NULL;
    bool can_pass_on = demand.presence && (!is_cut || client_sees_taken_rows(query, demand));
    bool is_counted = query->hasWindowFuncs || query->distinctClause != NIL;
    bool checks_every_row = is_counted || demand.ignores_columns || !(can_pass_on || is_cut);

    if (presence != NULL && checks_every_row) {
        require_present(query->hasAggs ? &query->havingQual : &query->jointree->quals, presence);
        presence = NULL;
    }
    if (presence != NULL && can_pass_on) {
        add_column(query, presence, "presence", false);
        check_taken_rows(query, NULL, limit_keys);
        return true;
    }
    check_taken_rows(query, presence, limit_keys);
    return false;
}

static void propagate_set_operation(QueryLevel *level, Demand demand)
{
    List *branches = branches_of(level->query);
    List *types = column_types_of(branches);
    ListCell *cell;

    foreach (cell, branches)
        (void)propagate_query(lfirst_node(RangeTblEntry, cell)->subquery, level,
                              (Demand){.estimates = demand.estimates, .exact_columns = demand.exact_columns});
    reconcile_branches(level, branches, types);
}

static bool propagate_level(QueryLevel *level, Demand demand)
{
    Query *query = level->query;

    check_stack_depth();
    propagate_shared_ctes(level);
    if (query->setOperations != NULL) {
        propagate_set_operation(level, demand);
        propagate_offsets(level);
        return false;
    }

    Expr *presence = propagate_range_table(level);
    level->in_join_condition = true;
    propagate_joins((Node *)query->jointree, level);
    level->in_join_condition = false;

    level->is_of_group = true;
    query->havingQual = propagate_condition(query->havingQual, level);
    List *limit_keys = propagate_targets(level, demand);
    propagate_offsets(level);

    presence = presence_after_grouping(level, presence);
    return pass_on_or_check_rows(level, demand, presence, limit_keys);
}

/* Returns whether its rows end in a Presence. */
static bool propagate_query(Query *query, QueryLevel *outer, Demand demand)
{
    int block = block_of_subquery(query);
    QueryLevel level = {.query = query,
                        .outer = outer,
                        .propagation = outer->propagation,
                        .estimate_type = outer->estimate_type,
                        .gives_estimates =
                            block != NO_BLOCK && bms_is_member(block, outer->propagation->estimating),
                        .propagate_sublink = propagate_sublink};

    return propagate_level(&level, demand);
}

bool propagate_intervals(Query *statement, const Bitmapset *estimating)
{
    Propagation propagation = {.estimating = estimating};
    QueryLevel level = {.query = statement,
                        .propagation = &propagation,
                        .estimate_type = estimate_type(),
                        .gives_estimates = bms_is_member(TOP_BLOCK, estimating),
                        .propagate_sublink = propagate_sublink};

    (void)survey_statement((Node *)statement, &propagation);
    return propagate_level(&level, (Demand){.estimates = true, .presence = true, .is_client = true});
}
