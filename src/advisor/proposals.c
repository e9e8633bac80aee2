#include "advisor/proposals.h"

#include "access/htup_details.h"

#include "advisor/measure_table.h"
#include "advisor/request_definition.h"
#include "catalog/cache.h"
#include "pg/name_lists.h"
#include "pg/privileges.h"
#include "query/lookup.h"
#include "tracking/family_totals.h"

typedef struct KnownCombinations {
    Oid relid;
    List *group_by;
    double combinations;
} KnownCombinations;

double cached_combinations(CombinationCache *cache, Oid relid, const List *group_by)
{
    ListCell *cell;

    foreach (cell, cache->entries) {
        const KnownCombinations *known = lfirst(cell);
        if (known->relid == relid && same_names(known->group_by, group_by))
            return known->combinations;
    }

    KnownCombinations *entry = palloc(sizeof(KnownCombinations));
    *entry = (KnownCombinations){.relid = relid,
                                 .group_by = list_copy(group_by),
                                 .combinations = estimate_combinations(relid, group_by)};
    cache->entries = lappend(cache->entries, entry);
    return entry->combinations;
}

static bool lacks_synopsis(const Request *request)
{
    RefusalKind refusal = lookup_foresee(request).refusal.kind;

    return refusal == REFUSAL_NO_SYNOPSIS || refusal == REFUSAL_UNREADABLE;
}

/* NULL if there is nothing to propose. */
static Proposal *propose_for_request(const Request *request, CombinationCache *cache)
{
    if (!lacks_synopsis(request))
        return NULL;
    Definition *definition = definition_for_request(request);
    if (definition == NULL)
        return NULL;
    double combinations = cached_combinations(cache, request->relid, definition->group_by);
    if (combinations > MAX_GROUPS)
        return NULL;

    Proposal *proposal = palloc(sizeof(Proposal));
    *proposal = (Proposal){.relid = request->relid, .definition = definition, .combinations = combinations};
    return proposal;
}

List *propose_synopses(const Planning *planning, CombinationCache *cache)
{
    List *proposals = NIL;
    ListCell *cell;

    foreach (cell, planning->found.requests) {
        Proposal *proposal = propose_for_request(lfirst(cell), cache);
        if (proposal != NULL)
            proposals = lappend(proposals, proposal);
    }
    return proposals;
}

static Column *first_readable_column(Oid relid)
{
    for (AttrNumber number = 1; number <= MaxHeapAttributeNumber; number++) {
        Column *column = column_by_number(relid, number);
        if (column != NULL && check_access(relid, list_make1(column)) == ACCESS_GRANTED)
            return column;
    }
    return NULL;
}

/* kde_build wants an axis or a group, though a total over all rows needs neither. */
static void give_some_column(Oid relid, Definition *definition)
{
    if (definition->columns != NIL || definition->group_by != NIL)
        return;
    if (definition->measures != NIL) {
        definition->columns = list_make1(linitial(definition->measures));
        definition->measures = list_copy_tail(definition->measures, 1);
        return;
    }

    /* This makes at most two groups, whatever the column's type and values. */
    const Column *column = first_readable_column(relid);
    if (column != NULL)
        definition->group_by = list_make1(psprintf("(%s IS NULL)", quote_identifier(column->name)));
}

/* One table's proposals, set against the synopses that it has. */
typedef struct Replacement {
    Oid relid;
    const List *proposals;
    MemoryContext memory; /* of the proposals */
    double staying_bytes;
} Replacement;

static void keep_measures(Definition *definition, const List *measures, MemoryContext memory)
{
    MemoryContext scratch = MemoryContextSwitchTo(memory);
    ListCell *cell;

    foreach (cell, measures)
        if (!has_string(definition->measures, lfirst(cell)) &&
            list_length(definition->measures) < MAX_MEASURES)
            definition->measures = lappend(definition->measures, pstrdup(lfirst(cell)));
    MemoryContextSwitchTo(scratch);
}

static void compare_with_synopsis(Replacement *replacement, const StoredSynopsis *stored)
{
    bool replaced = false;
    ListCell *cell;

    foreach (cell, replacement->proposals) {
        const Proposal *proposal = lfirst(cell);
        if (same_synopsis(proposal->definition, &stored->definition)) {
            keep_measures(proposal->definition, stored->definition.measures, replacement->memory);
            replaced = true;
        }
    }
    if (!replaced)
        replacement->staying_bytes += (double)total_over_family(stored->relid, &stored->definition).bytes;
}

static void compare_with_synopses(void *argument)
{
    Replacement *replacement = argument;
    List *synopses = cached_synopses(replacement->relid);
    ListCell *cell;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        if (check_access(stored->relid, stored_columns(stored)) == ACCESS_GRANTED)
            compare_with_synopsis(replacement, stored);
    }
}

double complete_proposals(Oid relid, const List *proposals)
{
    Replacement replacement = {.relid = relid, .proposals = proposals, .memory = CurrentMemoryContext};
    ListCell *cell;

    foreach (cell, proposals)
        give_some_column(relid, ((Proposal *)lfirst(cell))->definition);
    with_cache(compare_with_synopses, &replacement);
    return replacement.staying_bytes;
}
