#include "maintenance/refresh.h"

#include <math.h>

#include "utils/rel.h"

#include "catalog/changes.h"
#include "maintenance/budget.h"
#include "maintenance/build.h"
#include "maintenance/progress.h"

/* Each segment adds to a query's time, so after this many a refresh rebuilds. */
#define MAX_SEGMENTS 48
/* An appended segment gets this many times its share of the points and bytes, having fewer cells to average
 * over. */
#define APPEND_GENEROSITY 2
#define FEWEST_APPENDED_POINTS 1024
#define FEWEST_APPENDED_PAGES 128
/* New rows are fetched one by one, so beyond this many a parallel scan of the table is the better way. */
#define MOST_APPENDED_ROWS 20000000

static Stamp *stamp_after(const TableBuild *build, StoredSynopsis *stored, const Changes *changes)
{
    Stamp *stamp = stamp_for(build, &stored->definition, &stored->inputs);

    stamp->activity.inserted = changes->counted_inserts;
    stamp->rows = last_segment(stored)->stamp->rows + (int64)changes->new_count;
    return stamp;
}

/* The synopses were last refreshed together, so they lack the same rows. Returns those that had no room. */
static List *append(const TableBuild *build, const List *synopses, const Changes *changes)
{
    List *specs = NIL, *full = NIL;
    ListCell *cell, *spec_cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        SynopsisSpec *spec = make_spec(build, &stored->definition);
        double share = Min(APPEND_GENEROSITY * (double)changes->new_count / (double)Max(stored->rows, 1), 1);
        spec->definition.sample_size =
            (int)Min(Max(share * stored->definition.sample_size, FEWEST_APPENDED_POINTS),
                     stored->definition.sample_size);
        spec->definition.max_bytes = 0;
        spec->table_bytes = Max(share * spec->table_bytes, FEWEST_APPENDED_PAGES * BLCKSZ);
        specs = lappend(specs, spec);
    }
    build_segments(build->table, &(TableScan){build->relid, changes->new_rows, changes->new_count, false},
                   specs);
    forboth (cell, synopses, spec_cell, specs) {
        StoredSynopsis *stored = lfirst(cell);
        const SynopsisSpec *spec = lfirst(spec_cell);
        if (stored->definition.max_bytes > 0 &&
            stored_bytes(stored) + spec->bytes > stored->definition.max_bytes)
            full = lappend(full, stored);
        else
            store_segments(build, stored, stamp_after(build, stored, changes), spec->segments);
    }
    return full;
}

static RefreshAction judge(const TableBuild *build, StoredSynopsis *stored, double min_stale,
                           Changes *changes)
{
    if (stored == NULL || !stored_validate(stored, build->table) ||
        (min_stale < 0 && stored->definition.append_key == NULL))
        return REFRESH_REBUILT;
    if (build->table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
        return REFRESH_UNCHANGED;
    Sweep sweep = {.memory = CurrentMemoryContext};
    /* Proof can take a sweep, so it is asked for only when the new rows are about to be taken in. */
    *changes = find_changes(stored, build->table, COUNT_NEW_ROWS, HUGE_VAL, &sweep);
    if (why_untracked(stored, build->table, build->stamp->activity) != NULL)
        return REFRESH_REBUILT;
    if (changes->removed > 0)
        return changes->stale_fraction > min_stale ? REFRESH_REBUILT : REFRESH_UNCHANGED;
    *changes = find_changes(stored, build->table, LOCATE_NEW_ROWS, HUGE_VAL, &sweep);
    if (changes->new_count > 0 && changes->stale_fraction > min_stale)
        *changes = find_changes(stored, build->table, PROVE_NEW_ROWS, HUGE_VAL, &sweep);
    bool unreadable = changes->removed > 0 || changes->added > 0;
    if (changes->stale_fraction <= Max(min_stale, 0)) {
        /* Moving the build snapshot spares each connection the sweep that found nothing. */
        if (!unreadable && changes->new_count == 0 && OidIsValid(sweep.file)) {
            last_segment(stored)->stamp = stamp_after(build, stored, changes);
            last_segment(stored)->build_snapshot = build->build_snapshot;
        }
        if (!unreadable) {
            last_segment(stored)->checked_at = build->began;
            catalog_update(stored);
        }
        return REFRESH_UNCHANGED;
    }
    return unreadable || changes->stale_fraction >= 1 || changes->new_count > MOST_APPENDED_ROWS ||
                   list_length(stored->segments) >= MAX_SEGMENTS
               ? REFRESH_REBUILT
               : REFRESH_APPENDED;
}

static bool same_rows(const Changes *one, const Changes *other)
{
    return one->new_count == other->new_count &&
           memcmp(one->new_rows, other->new_rows, sizeof(ItemPointerData) * one->new_count) == 0 &&
           one->counted_inserts == other->counted_inserts;
}

/* Sets the action of each Refreshed. A partition keeps the options that it was last built with. */
static void refresh_table(Oid relid, const List *tasks, double min_stale, double byte_share)
{
    TableBuild build = begin_table_build(relid);
    int count = list_length(tasks);
    Changes *changes = palloc(sizeof(Changes) * count);
    StoredSynopsis **stored = palloc(sizeof(StoredSynopsis *) * count);
    List *definitions = NIL, *appended = NIL;

    for (int i = 0; i < count; i++) {
        Refreshed *task = list_nth(tasks, i);
        stored[i] = catalog_find(relid, task->definition);
        task->action = judge(&build, stored[i], min_stale, &changes[i]);
    }
    for (int i = 0; i < count; i++) {
        Refreshed *task = list_nth(tasks, i);
        List *together = NIL;
        for (int k = i;
             task->action == REFRESH_APPENDED && !list_member_ptr(appended, stored[i]) && k < count; k++)
            if (((Refreshed *)list_nth(tasks, k))->action == REFRESH_APPENDED &&
                same_rows(&changes[i], &changes[k]))
                together = lappend(together, stored[k]);
        appended = list_concat(appended, together);
        List *full = together != NIL ? append(&build, together, &changes[i]) : NIL;
        for (int k = i; k < count; k++)
            if (list_member_ptr(full, stored[k]))
                ((Refreshed *)list_nth(tasks, k))->action = REFRESH_REBUILT;
        if (task->action == REFRESH_REBUILT)
            definitions =
                lappend(definitions, stored[i] != NULL ? &stored[i]->definition
                                                       : share_of_definition(task->definition, byte_share));
    }
    rebuild(&build, definitions);
    end_table_build(&build);
}

static bool is_done(const List *done, Oid relid, const Definition *definition)
{
    for (int i = 0; i < list_length(done); i++) {
        const Refreshed *task = list_nth(done, i);
        if (task->relid == relid && same_synopsis(task->definition, definition))
            return true;
    }
    return false;
}

/* New partitions can take a family past its limit. Then all are built again, with smaller shares. */
static void keep_within_max_bytes(const List *family, const Definition *definition, const List *results)
{
    ListCell *cell;

    if (definition->max_bytes == 0 || get_rel_relkind(linitial_oid(family)) != RELKIND_PARTITIONED_TABLE ||
        !exceeds_limit(definition, family_bytes(family, definition)))
        return;
    build_family(family, list_make1((void *)definition));
    foreach (cell, results)
        if (((Refreshed *)lfirst(cell))->definition == definition)
            ((Refreshed *)lfirst(cell))->action = REFRESH_REBUILT;
}

List *refresh_family(const List *family, double min_stale, const List *done)
{
    List *synopses = catalog_read(linitial_oid(family), NULL), *definitions = NIL, *results = NIL;
    const double *shares = byte_shares(family);
    ListCell *member, *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        if (!stored_resolve(stored)) {
            catalog_delete(stored);
            continue;
        }
        require_access(stored->relid, stored_columns(stored));
        definitions = lappend(definitions, &stored->definition);
    }
    foreach (member, family) {
        List *tasks = NIL;
        foreach (cell, definitions) {
            Refreshed task = {lfirst_oid(member), lfirst(cell), REFRESH_UNCHANGED};
            if (!is_done(done, task.relid, task.definition))
                tasks = lappend(tasks, memcpy(palloc(sizeof task), &task, sizeof task));
        }
        progress_table(lfirst_oid(member), foreach_current_index(member) + 1, list_length(family));
        if (tasks != NIL)
            refresh_table(lfirst_oid(member), tasks, list_length(family) > 1 ? Max(min_stale, 0) : min_stale,
                          shares[foreach_current_index(member)]);
        results = list_concat(results, tasks);
    }
    foreach (cell, definitions)
        keep_within_max_bytes(family, lfirst(cell), results);
    return results;
}
