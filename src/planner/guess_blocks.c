#include "planner/guess_blocks.h"

#include "access/transam.h"
#include "catalog/pg_inherits.h"
#include "nodes/nodeFuncs.h"

#include "catalog/cache.h"

/* For use inside the cache. */
static bool find_synopsis(Oid relid)
{
    ListCell *cell;

    if (cached_synopses(relid) != NIL || cached_retired(relid) != NIL)
        return true;
    if (!has_subclass(relid))
        return false;
    List *leaves = cached_leaves(relid);
    foreach (cell, leaves)
        if (cached_synopses(lfirst_oid(cell)) != NIL)
            return true;
    return false;
}

typedef struct Search {
    Oid relid;
    bool found;
} Search;

static void search_table(void *argument)
{
    Search *search = argument;

    search->found = find_synopsis(search->relid);
}

bool has_any_synopsis(Oid relid)
{
    Search search = {.relid = relid};

    with_latest_cache(search_table, &search);
    return search.found;
}

/* The columns of one table that an expression reads, outside its subqueries. */
typedef struct ColumnUse {
    int varno;
    List *numbers;
} ColumnUse;

static bool note_columns(Node *node, void *context)
{
    ColumnUse *usage = context;

    if (node == NULL || IsA(node, Query))
        return false;
    if (IsA(node, Var) && ((Var *)node)->varlevelsup == 0 && (int)((Var *)node)->varno == usage->varno)
        usage->numbers = list_append_unique_int(usage->numbers, ((Var *)node)->varattno);
    return expression_tree_walker(node, note_columns, usage);
}

static bool has_columns(const StoredSynopsis *stored, const List *numbers)
{
    const Stamp *stamp = last_segment(stored)->stamp;
    int found = 0;

    for (int i = 0; i < list_length(stored->inputs); i++)
        if (list_member_int(numbers, stamp->columns[i].number))
            found++;
    return found >= list_length(numbers);
}

/* This spares a search by a key, whose planning is much of its time, from being planned twice. */
static bool may_cover_conditions(const Query *query, int varno, Oid relid)
{
    ColumnUse usage = {.varno = varno};
    List *synopses = cached_synopses(relid);
    ListCell *cell;

    (void)note_columns(query->jointree->quals, &usage);
    foreach (cell, synopses)
        if (has_columns(lfirst(cell), usage.numbers))
            return true;
    return false;
}

typedef struct Guess {
    const Blocks *blocks;
    Bitmapset *served;
    bool any_synopsis;
    List *open_ctes; /* a CTE may name itself */
    MemoryContext caller;
} Guess;

static bool reads_synopsis(Guess *guess, const Query *query);

/* Whether the planner is likely to pull the subquery up, and with it a table that a synopsis would serve. */
static bool passes_on_synopsis(Guess *guess, const Query *subquery)
{
    if (can_give_estimates(subquery) || subquery->distinctClause != NIL || subquery->limitCount != NULL ||
        subquery->setOperations != NULL || subquery->hasWindowFuncs)
        return false;
    return reads_synopsis(guess, subquery);
}

static bool may_be_inlined(const CommonTableExpr *cte)
{
    return cte->ctematerialized != CTEMaterializeAlways &&
           (cte->cterefcount == 1 || cte->ctematerialized == CTEMaterializeNever);
}

static bool cte_passes_on_synopsis(Guess *guess, const char *name)
{
    ListCell *cell;

    foreach (cell, guess->blocks->ctes) {
        CommonTableExpr *cte = lfirst(cell);
        if (strcmp(cte->ctename, name) != 0 || list_member_ptr(guess->open_ctes, cte))
            continue;
        if (!may_be_inlined(cte))
            return false;

        guess->open_ctes = lcons(cte, guess->open_ctes);
        bool passes = passes_on_synopsis(guess, (Query *)cte->ctequery);
        guess->open_ctes = list_delete_first(guess->open_ctes);
        return passes;
    }
    return false;
}

static bool is_user_table(const RangeTblEntry *entry)
{
    return entry->rtekind == RTE_RELATION && entry->relid >= FirstNormalObjectId;
}

static bool reads_synopsis(Guess *guess, const Query *query)
{
    ListCell *cell;

    check_stack_depth();
    foreach (cell, query->rtable) {
        const RangeTblEntry *entry = lfirst(cell);
        if (entry->rtekind == RTE_SUBQUERY && passes_on_synopsis(guess, entry->subquery))
            return true;
        if (entry->rtekind == RTE_CTE && cte_passes_on_synopsis(guess, entry->ctename))
            return true;
        if (is_user_table(entry) &&
            may_cover_conditions(query, foreach_current_index(cell) + 1, entry->relid))
            return true;
    }
    return false;
}

static bool has_built_in_aggregate(Node *node, void *unused)
{
    if (node == NULL || IsA(node, Query))
        return false;
    if (IsA(node, Aggref))
        return ((Aggref *)node)->aggfnoid < FirstNormalObjectId;
    return expression_tree_walker(node, has_built_in_aggregate, NULL);
}

/* A block with approx_ calls alone is served whatever its error, and must not be given a plain count. */
static bool is_plain_aggregation(const Query *query)
{
    if (!query->hasAggs)
        return query->groupClause != NIL;
    return has_built_in_aggregate((Node *)list_make2(query->targetList, query->havingQual), NULL);
}

static bool names_table_with_synopsis(const Query *query)
{
    ListCell *cell;

    foreach (cell, query->rtable) {
        const RangeTblEntry *entry = lfirst(cell);
        if (is_user_table(entry) && find_synopsis(entry->relid))
            return true;
    }
    return false;
}

static void guess_in_cache(void *argument)
{
    Guess *guess = argument;
    ListCell *cell;

    foreach (cell, guess->blocks->queries) {
        const Query *query = lfirst(cell);
        if (!guess->any_synopsis)
            guess->any_synopsis = names_table_with_synopsis(query);
        if (is_plain_aggregation(query) && reads_synopsis(guess, query)) {
            MemoryContext scratch = MemoryContextSwitchTo(guess->caller);
            guess->served = bms_add_member(guess->served, foreach_current_index(cell));
            MemoryContextSwitchTo(scratch);
        }
    }
}

Bitmapset *guess_served_blocks(const Blocks *blocks, bool *any_synopsis)
{
    Guess guess = {.blocks = blocks, .caller = CurrentMemoryContext};

    with_latest_cache(guess_in_cache, &guess);
    *any_synopsis = guess.any_synopsis;
    return guess.served;
}
