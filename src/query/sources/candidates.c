#include "query/sources/candidates.h"

#include "catalog/namespace.h"
#include "optimizer/optimizer.h"

#include "catalog/definition_text.h"
#include "pg/keys.h"
#include "pg/sql_values.h"

Refusal copy_refusal(Refusal refusal, MemoryContext memory)
{
    refusal.reason = refusal.reason != NULL ? MemoryContextStrdup(memory, refusal.reason) : NULL;
    refusal.hint = refusal.hint != NULL ? MemoryContextStrdup(memory, refusal.hint) : NULL;
    return refusal;
}

const List *request_leaves(const Request *request)
{
    return request->leaves != NULL ? *request->leaves : cached_leaves(request->relid);
}

/* Higher is better: whole, calibrated, sampled and textbook, in that order, and then the finer cells. */
static double merit(const StoredSynopsis *stored, bool one_column)
{
    const Definition *definition = &stored->definition;
    int dims = list_length(stored->columns), spanned = dims + list_length(stored->group_by);
    int tier = !definition->calibrate                             ? 0
               : ((Segment *)linitial(stored->segments))->sampled ? 1
               : stored->rows > definition->sample_size           ? 2
                                                                  : 3;
    /* A cut's error falls as cells^(1/2 + 1/2d); a column alone has buckets of its own. */
    double fineness = one_column ? log(definition->sample_size / (spanned == 1 ? 2.0 : Max(dims, 4)))
                                 : log(definition->sample_size) * (0.5 + 0.5 / spanned);
    return 100 * tier + (tier == 0 ? log(definition->sample_size) - spanned : fineness);
}

typedef struct Ranked {
    const StoredSynopsis *stored;
    double merit;
} Ranked;

static const StoredSynopsis *matching(Oid relid, const Definition *definition)
{
    List *synopses = cached_synopses(relid);

    for (int i = 0; i < list_length(synopses); i++)
        if (same_synopsis(&((const StoredSynopsis *)list_nth(synopses, i))->definition, definition))
            return list_nth(synopses, i);
    return NULL;
}

static bool has_inputs(const StoredSynopsis *stored, const Bitmapset *numbers)
{
    const Stamp *stamp = last_segment(stored)->stamp;

    for (int member = bms_next_member(numbers, -1); member >= 0; member = bms_next_member(numbers, member)) {
        int i = 0;
        while (i < list_length(stored->inputs) &&
               stamp->columns[i].number != member + FirstLowInvalidHeapAttributeNumber)
            i++;
        if (i == list_length(stored->inputs))
            return false;
    }
    return true;
}

/* Partitions may have been built one by one, so the first that has synopses offers its own too. */
List *candidate_synopses(const Request *request)
{
    List *all = list_copy(cached_synopses(request->relid)), *sorted = NIL;
    const List *leaves = request_leaves(request);
    Bitmapset *numbers = NULL;
    Oid first = InvalidOid;
    int count = 0;
    ListCell *cell;

    for (int i = 0; i < list_length(leaves) && !OidIsValid(first); i++)
        first = cached_synopses(list_nth_oid(leaves, i)) != NIL ? list_nth_oid(leaves, i) : InvalidOid;
    foreach (cell, OidIsValid(first) && first != request->relid ? cached_synopses(first) : NIL)
        if (matching(request->relid, &((const StoredSynopsis *)lfirst(cell))->definition) == NULL)
            all = lappend(all, lfirst(cell));
    if (list_length(all) < 2)
        return all;
    pull_varattnos((Node *)request_expressions(request), TABLE_VARNO, &numbers);
    Ranked *ranked = palloc(sizeof(Ranked) * list_length(all));
    foreach (cell, all) {
        const StoredSynopsis *stored = lfirst(cell), *own = stored->relid != first && OidIsValid(first)
                                                                ? matching(first, &stored->definition)
                                                                : NULL;
        Ranked next = {stored, merit(own != NULL ? own : stored, bms_num_members(numbers) == 1)};
        if (stored->relid == request->relid && !has_inputs(stored, numbers))
            continue;
        int place = count++;
        for (; place > 0 && ranked[place - 1].merit < next.merit; place--)
            ranked[place] = ranked[place - 1];
        ranked[place] = next;
    }
    for (int i = 0; i < count; i++)
        sorted = lappend(sorted, (void *)ranked[i].stored);
    return sorted;
}

static bool find_places(const Analysis *analysis, const StoredSynopsis *chosen, const StoredSynopsis *stored,
                        int *places)
{
    for (int input = 0; input < FIRST_JOINED_INPUT; input++) {
        const Column *column = analysis->columns[input];
        if (column == NULL)
            continue;
        places[input] =
            column_position(input >= FIRST_GROUP_INPUT ? stored->group_by : stored->columns, column->name);
        if (places[input] < 0 && input >= list_length(chosen->columns) && input < FIRST_GROUP_INPUT &&
            column_position(stored->measures, column->name) >= 0)
            places[input] = list_length(stored->columns) + column_position(stored->measures, column->name);
        if (places[input] < 0)
            return false;
    }
    return true;
}

const StoredSynopsis *synopsis_of_leaf(const Analysis *analysis, const StoredSynopsis *chosen, Oid leaf,
                                       int *places)
{
    const StoredSynopsis *same = leaf == chosen->relid ? chosen : matching(leaf, &chosen->definition);
    List *synopses = cached_synopses(leaf);

    if (same != NULL && find_places(analysis, chosen, same, places))
        return same;
    for (int i = 0; i < list_length(synopses); i++)
        if (find_places(analysis, chosen, list_nth(synopses, i), places))
            return list_nth(synopses, i);
    return NULL;
}

/* The right on the whole table is the usual case, and spares listing the columns. */
Refusal check_request_access(const Request *request)
{
    bool whole = pg_class_aclcheck(request->relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
    Access access = check_access(request->relid, whole ? NIL : request_columns(request));

    if (access == ACCESS_GRANTED)
        return (Refusal){REFUSAL_NONE};
    return (Refusal){REFUSAL_ACCESS,
                     psprintf(access == ACCESS_ROW_SECURITY
                                  ? "row security applies to table %s"
                                  : "you may not read these columns of table %s directly",
                              table_label(request->relid)),
                     NULL, 0};
}

static bool is_key(const Request *request, const Column *column)
{
    for (int k = 0; k < list_length(request->keys); k++) {
        const Var *key = list_nth(request->keys, k);
        if (IsA(key, Var) && key->varno == TABLE_VARNO && key->varattno == column->number)
            return true;
    }
    return false;
}

Refusal no_synopsis(const Request *request, Oid leaf)
{
    List *used = request_columns(request);
    char *table = table_label(request->relid);
    Definition definition = {0};
    ListCell *cell;

    if (cached_retired(leaf) != NIL && cached_synopses(leaf) == NIL)
        return (Refusal){REFUSAL_NO_SYNOPSIS,
                         psprintf("table %s has no synopsis that still holds: it was emptied, reloaded or "
                                  "rewritten, as by TRUNCATE or pg_repack",
                                  table_label(leaf)),
                         psprintf("Run SELECT kde_refresh(%s).", quote_literal_cstr(table)), 0};
    foreach (cell, used) {
        const Column *column = lfirst(cell);
        List **list = (is_number_type(column->type) || is_time_type(column->type)) && !is_key(request, column)
                          ? &definition.columns
                          : &definition.group_by;
        *list = lappend(*list, column->name);
    }
    char *covering = psprintf(
        "%s%s", definition.columns != NIL ? psprintf(" on (%s)", join_names(definition.columns)) : "",
        definition.group_by != NIL ? psprintf(" grouped by (%s)", join_names(definition.group_by)) : "");
    char *build = used != NIL ? build_command(request->relid, &definition)
                              : psprintf("SELECT kde_build(%s)", quote_literal_cstr(table));
    if (leaf == request->relid)
        return (Refusal){REFUSAL_NO_SYNOPSIS, psprintf("table %s has no synopsis%s", table, covering),
                         psprintf("Run %s.", build), 0};
    return (Refusal){
        REFUSAL_NO_SYNOPSIS,
        psprintf("%s, a part of table %s, has no synopsis%s", table_label(leaf), table, covering),
        psprintf("Run SELECT kde_refresh(%s) if the part is new, or else %s.", quote_literal_cstr(table),
                 build),
        0};
}
