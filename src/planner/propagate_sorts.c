#include "planner/propagate_sorts.h"

#include "optimizer/optimizer.h"
#include "optimizer/tlist.h"
#include "utils/typcache.h"

static TypeCacheEntry *operators_of(Oid type)
{
    return lookup_type_cache(type, TYPECACHE_LT_OPR | TYPECACHE_EQ_OPR | TYPECACHE_GT_OPR);
}

static bool is_descending(const SortGroupClause *clause, Oid type)
{
    return clause->sortop == operators_of(type)->gt_opr;
}

bool is_natural_order(const SortGroupClause *clause, Oid type)
{
    return clause->sortop == operators_of(type)->lt_opr || is_descending(clause, type);
}

/* A hash would bring equal values together, and not those that may be. */
void sort_as_estimates(const QueryLevel *level, SortGroupClause *clause, Oid type)
{
    const TypeCacheEntry *operators = operators_of(level->estimate_type);

    clause->sortop = is_descending(clause, type) ? operators->gt_opr : operators->lt_opr;
    clause->eqop = operators->eq_opr;
    clause->hashable = false;
}

bool can_sort_by(const List *clauses)
{
    return grouping_is_sortable((List *)clauses);
}

Node *make_sort_key(const QueryLevel *level, Node *estimate, int mode)
{
    return (Node *)make_operation(OPERATION_SORT_KEY, mode, level->estimate_type, list_make1(estimate));
}

static List *add_uses(List *uses, const List *clauses, Index reference)
{
    ListCell *cell;

    foreach (cell, clauses)
        if (lfirst_node(SortGroupClause, cell)->tleSortGroupRef == reference)
            uses = lappend(uses, lfirst(cell));
    return uses;
}

/* Every clause that names the column. False if one of them needs its exact value. */
static bool find_uses(const Query *query, Index reference, Oid type, List **uses)
{
    ListCell *cell;

    *uses = add_uses(NIL, query->distinctClause, reference);
    if (*uses != NIL && !can_sort_by(query->distinctClause))
        return false;
    foreach (cell, query->windowClause) {
        const WindowClause *window = lfirst(cell);
        /* RANGE with an offset does arithmetic on the key. */
        if ((OidIsValid(window->startInRangeFunc) || OidIsValid(window->endInRangeFunc)) &&
            add_uses(NIL, window->orderClause, reference) != NIL)
            return false;
        *uses = add_uses(*uses, window->partitionClause, reference);
        *uses = add_uses(*uses, window->orderClause, reference);
    }
    *uses = add_uses(*uses, query->sortClause, reference);
    foreach (cell, *uses)
        if (!is_natural_order(lfirst(cell), type))
            return false;
    return true;
}

/*
 * The detail of OPERATION_SORT_KEY. Only a column that nothing but ORDER BY ... LIMIT sorts by may leave rows
 * in an uncertain order.
 */
static int mode_of_uses(const Query *query, const List *uses, Oid type)
{
    const SortGroupClause *use = linitial(uses);

    if (query->limitCount == NULL || query->distinctClause != NIL || list_length(uses) > 1 ||
        !list_member_ptr(query->sortClause, use))
        return SORT_ALL;
    int mode = is_descending(use, type) ? SORT_FIRST_DESCENDING : SORT_FIRST_ASCENDING;
    return use->nulls_first ? mode | NULLS_COME_FIRST : mode;
}

bool propagate_sorts(const QueryLevel *level, TargetEntry *target, Oid type)
{
    List *uses;
    ListCell *cell;

    if (!find_uses(level->query, target->ressortgroupref, type, &uses)) {
        target->expr = (Expr *)as_exact(level, (Node *)target->expr, type);
        return false;
    }
    if (uses == NIL)
        return false;
    int mode = mode_of_uses(level->query, uses, type);
    target->expr = (Expr *)make_sort_key(level, (Node *)target->expr, mode);
    foreach (cell, uses)
        sort_as_estimates(level, lfirst(cell), type);
    return mode != SORT_ALL;
}
