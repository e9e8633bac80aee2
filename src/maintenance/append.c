#include "maintenance/append.h"

#include <math.h>

#include "maintenance/fold.h"
#include "maintenance/segment_build.h"

/* An appended segment has fewer cells to average over, so its share of points and bytes is raised. */
#define APPEND_SHARE_FACTOR 2
#define FEWEST_APPENDED_POINTS 1024
#define FEWEST_APPENDED_PAGES 128
/* New rows are fetched one by one, so beyond this many a parallel scan of the table is the better way. */
#define MOST_APPENDED_ROWS 20000000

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
static bool only_new_rows(const CountedChanges *changes)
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
    const CountedChanges *changes = &task->changes;
    bool has_doubled = changes->stale_fraction >= 1;

    return only_new_rows(changes) && !has_doubled && changes->new_count <= MOST_APPENDED_ROWS &&
           list_length(task->stored->segments) < MAX_SEGMENTS;
}

/* Looks each time more thoroughly, and stops as soon as they settle the action. */
RefreshAction choose_by_counters(const TableBuild *build, RefreshTask *task, double min_stale)
{
    const StoredSynopsis *stored = task->stored;
    CountedChanges *changes = &task->changes;
    Sweep sweep = {.memory = CurrentMemoryContext};

    *changes = find_counted_changes(stored, build->table, COUNT_NEW_ROWS, HUGE_VAL, &sweep);
    if (why_uncounted(stored, build->table, build->stamp->activity) != NULL)
        return REFRESH_REBUILT;
    if (changes->removed > 0)
        return changes->stale_fraction > min_stale ? REFRESH_REBUILT : REFRESH_UNCHANGED;

    *changes = find_counted_changes(stored, build->table, LOCATE_NEW_ROWS, HUGE_VAL, &sweep);
    /* Proof can take a sweep, so it is asked for only when the new rows are about to be taken in. */
    if (changes->new_count > 0 && changes->stale_fraction > min_stale)
        *changes = find_counted_changes(stored, build->table, PROVE_NEW_ROWS, HUGE_VAL, &sweep);

    if (changes->stale_fraction > Max(min_stale, 0))
        return can_append(task) ? REFRESH_APPENDED : REFRESH_REBUILT;
    if (only_new_rows(changes))
        note_checked(build, task, &sweep);
    return REFRESH_UNCHANGED;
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

static bool same_rows(const CountedChanges *one, const CountedChanges *other)
{
    return one->new_count == other->new_count &&
           memcmp(one->new_rows, other->new_rows, sizeof(ItemPointerData) * one->new_count) == 0 &&
           one->counted_inserts == other->counted_inserts;
}

/* Synopses that were last refreshed together lack the same rows, and share a scan of them. */
void append_new_rows(const TableBuild *build, List *tasks)
{
    while (tasks != NIL) {
        RefreshTask *first = linitial(tasks);
        List *together = list_make1(first), *others = NIL;
        ListCell *cell;

        for_each_from (cell, tasks, 1) {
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
