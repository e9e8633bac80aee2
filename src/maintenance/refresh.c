#include "maintenance/refresh.h"

#include <math.h>

#include "utils/rel.h"

#include "catalog/changes.h"
#include "maintenance/budget.h"
#include "maintenance/build.h"
#include "maintenance/progress.h"
#include "maintenance/segment_build.h"

/* Each segment adds to a query's time, so after this many a refresh rebuilds. */
#define MAX_SEGMENTS 48
/* An appended segment has fewer cells to average over, so its share of points and bytes is raised. */
#define APPEND_SHARE_FACTOR 2
#define FEWEST_APPENDED_POINTS 1024
#define FEWEST_APPENDED_PAGES 128
/* New rows are fetched one by one, so beyond this many a parallel scan of the table is the better way. */
#define MOST_APPENDED_ROWS 20000000

/* The refresh of one table's synopsis. */
typedef struct RefreshTask {
    Refreshed *result;
    StoredSynopsis *stored; /* NULL if the table has none, as a new partition does not */
    Changes changes;
} RefreshTask;

/* The stamp of the synopsis once it holds the new rows. */
static Stamp *stamp_after(const TableBuild *build, RefreshTask *task)
{
    StoredSynopsis *stored = task->stored;
    Stamp *stamp = stamp_for(build, &stored->definition, &stored->inputs);

    stamp->activity.inserted = task->changes.counted_inserts;
    stamp->rows = last_segment(stored)->stamp->rows + (int64)task->changes.new_count;
    return stamp;
}

/* Whether reading the new rows is all that the synopsis lacks. */
static bool only_new_rows(const Changes *changes)
{
    return changes->removed <= 0 && changes->added <= 0;
}

static void note_checked(const TableBuild *build, RefreshTask *task, const Sweep *sweep)
{
    Segment *last = last_segment(task->stored);

    /* Moving the build snapshot spares each connection the sweep that found nothing. */
    if (task->changes.new_count == 0 && has_swept(sweep)) {
        last->stamp = stamp_after(build, task);
        last->build_snapshot = build->build_snapshot;
    }
    last->checked_at = build->began;
    catalog_update(task->stored);
}

static bool can_append(const RefreshTask *task)
{
    const Changes *changes = &task->changes;
    bool has_doubled = changes->stale_fraction >= 1;

    return only_new_rows(changes) && !has_doubled && changes->new_count <= MOST_APPENDED_ROWS &&
           list_length(task->stored->segments) < MAX_SEGMENTS;
}

/* Sets the task's changes, each time more thoroughly, and stops as soon as they settle the action. */
static RefreshAction choose_by_changes(const TableBuild *build, RefreshTask *task, double min_stale)
{
    const StoredSynopsis *stored = task->stored;
    Changes *changes = &task->changes;
    Sweep sweep = {.memory = CurrentMemoryContext};

    *changes = find_changes(stored, build->table, COUNT_NEW_ROWS, HUGE_VAL, &sweep);
    if (why_untracked(stored, build->table, build->stamp->activity) != NULL)
        return REFRESH_REBUILT;
    if (changes->removed > 0)
        return changes->stale_fraction > min_stale ? REFRESH_REBUILT : REFRESH_UNCHANGED;

    *changes = find_changes(stored, build->table, LOCATE_NEW_ROWS, HUGE_VAL, &sweep);
    /* Proof can take a sweep, so it is asked for only when the new rows are about to be taken in. */
    if (changes->new_count > 0 && changes->stale_fraction > min_stale)
        *changes = find_changes(stored, build->table, PROVE_NEW_ROWS, HUGE_VAL, &sweep);

    if (changes->stale_fraction > Max(min_stale, 0))
        return can_append(task) ? REFRESH_APPENDED : REFRESH_REBUILT;
    if (only_new_rows(changes))
        note_checked(build, task, &sweep);
    return REFRESH_UNCHANGED;
}

static RefreshAction choose_action(const TableBuild *build, RefreshTask *task, double min_stale)
{
    if (task->stored == NULL || !stored_validate(task->stored, build->table))
        return REFRESH_REBUILT;
    if (min_stale < 0 && task->stored->definition.append_key == NULL)
        return REFRESH_REBUILT;
    if (build->table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
        return REFRESH_UNCHANGED;
    return choose_by_changes(build, task, min_stale);
}

/* The new rows get points and bytes by their share of the table. max_bytes is checked once they are built. */
static SynopsisSpec *spec_for_new_rows(const TableBuild *build, const RefreshTask *task)
{
    const StoredSynopsis *stored = task->stored;
    SynopsisSpec *spec = make_spec(build, &stored->definition);
    int all_points = stored->definition.sample_size;
    double share =
        Min(APPEND_SHARE_FACTOR * (double)task->changes.new_count / (double)Max(stored->rows, 1), 1);
    double points = Max(share * all_points, FEWEST_APPENDED_POINTS);

    spec->definition.sample_size = (int)Min(points, all_points);
    spec->definition.max_bytes = 0;
    spec->table_bytes = Max(share * spec->table_bytes, FEWEST_APPENDED_PAGES * BLCKSZ);
    return spec;
}

static bool has_room(const StoredSynopsis *stored, int64 more_bytes)
{
    int64 max_bytes = stored->definition.max_bytes;

    return max_bytes <= 0 || stored_bytes(stored) + more_bytes <= max_bytes;
}

/* The tasks lack the same rows, which one scan reads. A synopsis with no room for them is to be rebuilt. */
static void append_same_rows(const TableBuild *build, const List *tasks)
{
    const RefreshTask *first = linitial(tasks);
    TableScan scan = {
        .relid = build->relid, .rows = first->changes.new_rows, .row_count = first->changes.new_count};
    List *specs = NIL;
    ListCell *cell, *made_cell;

    foreach (cell, tasks)
        specs = lappend(specs, spec_for_new_rows(build, lfirst(cell)));
    List *all_made = build_segments(build->table, &scan, specs);

    forboth (cell, tasks, made_cell, all_made) {
        RefreshTask *task = lfirst(cell);
        const NewSynopsis *made = lfirst(made_cell);

        if (has_room(task->stored, made->bytes))
            store_segments(build, task->stored, stamp_after(build, task), made->segments);
        else
            task->result->action = REFRESH_REBUILT;
    }
}

static bool same_rows(const Changes *one, const Changes *other)
{
    return one->new_count == other->new_count &&
           memcmp(one->new_rows, other->new_rows, sizeof(ItemPointerData) * one->new_count) == 0 &&
           one->counted_inserts == other->counted_inserts;
}

/* Synopses that were last refreshed together lack the same rows, and share a scan of them. */
static void append_new_rows(const TableBuild *build, List *tasks)
{
    while (tasks != NIL) {
        const RefreshTask *first = linitial(tasks);
        List *together = NIL, *others = NIL;
        ListCell *cell;

        foreach (cell, tasks) {
            RefreshTask *task = lfirst(cell);

            if (same_rows(&first->changes, &task->changes))
                together = lappend(together, task);
            else
                others = lappend(others, task);
        }
        append_same_rows(build, together);
        tasks = others;
    }
}

/* A partition keeps the options that it was last built with. */
static void rebuild_synopses(const TableBuild *build, const List *tasks, double byte_share)
{
    List *definitions = NIL;
    ListCell *cell;

    foreach (cell, tasks) {
        RefreshTask *task = lfirst(cell);

        if (task->stored != NULL)
            definitions = lappend(definitions, &task->stored->definition);
        else
            definitions = lappend(definitions, share_of_definition(task->result->definition, byte_share));
    }
    build_table(build, definitions);
}

static List *tasks_with_action(const List *tasks, RefreshAction action)
{
    List *chosen = NIL;
    ListCell *cell;

    foreach (cell, tasks) {
        RefreshTask *task = lfirst(cell);

        if (task->result->action == action)
            chosen = lappend(chosen, task);
    }
    return chosen;
}

/* Takes a list of Refreshed, and sets the action of each. */
static void refresh_table(Oid relid, const List *results, double min_stale, double byte_share)
{
    TableBuild build = begin_table_build(relid);
    List *tasks = NIL;
    ListCell *cell;

    foreach (cell, results) {
        RefreshTask *task = palloc0(sizeof(RefreshTask));

        task->result = lfirst(cell);
        task->stored = catalog_find(relid, task->result->definition);
        task->result->action = choose_action(&build, task, min_stale);
        tasks = lappend(tasks, task);
    }

    /* Appending comes first, since it can turn out that a synopsis must be rebuilt. */
    append_new_rows(&build, tasks_with_action(tasks, REFRESH_APPENDED));
    rebuild_synopses(&build, tasks_with_action(tasks, REFRESH_REBUILT), byte_share);
    end_table_build(&build);
}

/* Of the synopses that still resolve. The others can never be built again, and are deleted. */
static List *definitions_to_refresh(const List *synopses)
{
    List *definitions = NIL;
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);

        if (!stored_resolve(stored)) {
            catalog_delete(stored);
            continue;
        }
        require_access(stored->relid, stored_columns(stored));
        definitions = lappend(definitions, &stored->definition);
    }
    return definitions;
}

static bool is_done(const List *done, Oid relid, const Definition *definition)
{
    for (int i = 0; i < list_length(done); i++) {
        const Refreshed *result = list_nth(done, i);

        if (result->relid == relid && same_synopsis(result->definition, definition))
            return true;
    }
    return false;
}

/* A Refreshed for each of the definitions that is still to be done on the table. */
static List *pending_results(Oid relid, const List *definitions, const List *done)
{
    List *results = NIL;
    ListCell *cell;

    foreach (cell, definitions) {
        const Definition *definition = lfirst(cell);

        if (is_done(done, relid, definition))
            continue;
        Refreshed *result = palloc(sizeof(Refreshed));
        *result = (Refreshed){.relid = relid, .definition = definition, .action = REFRESH_UNCHANGED};
        results = lappend(results, result);
    }
    return results;
}

/* New partitions can take a family past its limit. Then all are built again, with smaller shares. */
static void keep_within_max_bytes(const List *family, Definition *definition, const List *results)
{
    ListCell *cell;

    if (definition->max_bytes == 0 || get_rel_relkind(linitial_oid(family)) != RELKIND_PARTITIONED_TABLE)
        return;
    if (!exceeds_limit(definition, family_bytes(family, definition)))
        return;

    build_family(family, list_make1(definition));
    foreach (cell, results) {
        Refreshed *result = lfirst(cell);

        if (result->definition == definition)
            result->action = REFRESH_REBUILT;
    }
}

List *refresh_family(const List *family, double min_stale, const List *done)
{
    List *synopses = catalog_read(linitial_oid(family), NULL);
    const double *shares = byte_shares(family);
    List *definitions = definitions_to_refresh(synopses);
    List *results = NIL;
    ListCell *cell;

    /* Among several tables, those that have not changed are always left alone. */
    if (list_length(family) > 1)
        min_stale = Max(min_stale, 0);

    for (int i = 0; i < list_length(family); i++) {
        Oid relid = list_nth_oid(family, i);
        List *pending = pending_results(relid, definitions, done);

        progress_table(relid, i + 1, list_length(family));
        if (pending != NIL)
            refresh_table(relid, pending, min_stale, shares[i]);
        results = list_concat(results, pending);
    }

    foreach (cell, definitions)
        keep_within_max_bytes(family, lfirst(cell), results);
    return results;
}
