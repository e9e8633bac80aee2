#include "query/reading/read_grid.h"

#include "query/reading/read_cut_bucket.h"
#include "query/sources/unavailable.h"
#include "synopsis/common/sorting.h"

/* Those of months and of days. */
#define MOST_SHORTCUTS 2

/*
 * Coarser grids of the same axis, the coarsest first. One bucket of theirs stands for many of the chosen's.
 */
typedef struct Shortcuts {
    GridCursor cursors[MOST_SHORTCUTS];
    int count;
} Shortcuts;

static bool is_much_coarser(const GridEntry *entry, const Grid *grid)
{
    return entry->buckets < grid->buckets.count && 2 * entry->cells <= grid_cell_count(grid);
}

static void find_shortcuts(const GridCursor *chosen, Shortcuts *shortcuts)
{
    const SegmentView *view = chosen->view;
    size_t last_buckets = 0;

    /* A quantile needs each value, and a grid with no groups is short as it is. */
    shortcuts->count = 0;
    if (chosen->table->pass->quantile_axis != NO_AXIS || chosen->grid->group_mask == 0)
        return;

    for (size_t g = 0; g < view->directory->grid_count && shortcuts->count < MOST_SHORTCUTS; g++) {
        const GridEntry *entry = &view->directory->grids[g];

        if (!grid_suits(view, chosen->input, entry) || entry->buckets <= last_buckets ||
            !is_much_coarser(entry, chosen->grid))
            continue;
        last_buckets = entry->buckets;

        const Grid *grid = contents_grid(view->contents, g);
        if (grid != NULL)
            shortcuts->cursors[shortcuts->count++] =
                start_grid_cursor(view, grid, chosen->input, chosen->table);
    }
}

/*
 * Adds a coarse bucket that begins with this fine one, ends with another, and lies in the range. With the
 * same ends it has the same rows. Returns how many fine buckets it stands for, or 0 if there is none.
 */
static size_t take_shortcut(GridCursor *shortcut, const Buckets *fine, size_t bucket, const ClassRange *range)
{
    const Buckets *coarse = &shortcut->grid->buckets;
    size_t own = keys_below(coarse->low, coarse->count, fine->low[bucket]);

    if (own == coarse->count || coarse->low[own] != fine->low[bucket] || coarse->high[own] > range->keys.high)
        return 0;

    size_t last = keys_below(fine->high, fine->count, coarse->high[own]);
    if (last == fine->count || fine->high[last] != coarse->high[own])
        return 0;
    add_run(shortcut, SPECIAL_CLASSES + own, range->class);
    return last + 1 - bucket;
}

/* From a bucket that lies in one range. Returns how many buckets it has dealt with, which is one or more. */
static size_t read_whole_buckets(GridCursor *cursor, Shortcuts *shortcuts, size_t bucket,
                                 const ClassRange *range)
{
    const Buckets *buckets = &cursor->grid->buckets;

    if (range->class == FILTERED_OUT) {
        size_t last_in_range = keys_below(buckets->high, buckets->count, range->keys.high);

        return Max(last_in_range, bucket + 1) - bucket;
    }
    for (int s = 0; s < shortcuts->count; s++) {
        size_t taken = take_shortcut(&shortcuts->cursors[s], buckets, bucket, range);

        if (taken > 0)
            return taken;
    }
    add_run(cursor, SPECIAL_CLASSES + bucket, range->class);
    return 1;
}

/* Buckets and ranges are both in order, so they are merged. `guide` is needed only if a bucket is cut. */
static void read_buckets(GridCursor *cursor, const ClassRanges *ranges, const Grid *guide)
{
    const Buckets *buckets = &cursor->grid->buckets;
    const ClassRange *range = ranges->items;
    Shortcuts shortcuts;
    size_t bucket = 0;

    find_shortcuts(cursor, &shortcuts);
    while (bucket < buckets->count) {
        size_t meeting = 1;

        CHECK_FOR_INTERRUPTS();
        while (range->keys.high < buckets->low[bucket])
            range++;
        while (range[meeting - 1].keys.high < buckets->high[bucket])
            meeting++;

        if (meeting == 1) {
            bucket += read_whole_buckets(cursor, &shortcuts, bucket, range);
        } else {
            read_cut_bucket(cursor, guide, bucket, range, meeting);
            bucket++;
        }
    }
}

static bool run_has_cells(const Grid *grid, size_t run)
{
    return grid->first_cell[run] != grid->first_cell[run + 1];
}

/* One that does not occur is not evaluated, since an expression might fail on it. */
static void read_special_values(GridCursor *cursor)
{
    for (int special = 0; special < SPECIAL_CLASSES; special++) {
        if (!run_has_cells(cursor->grid, special))
            continue;

        int class = class_of_axis_value(cursor->view, cursor->input, (ValueClass)special, 0);
        if (class != FILTERED_OUT)
            add_run(cursor, special, class);
    }
}

/* For a pass that tells no values of an axis apart. */
static void read_every_run(GridCursor *cursor)
{
    for (size_t run = 0; run < SPECIAL_CLASSES + cursor->grid->buckets.count; run++)
        if (run_has_cells(cursor->grid, run))
            add_run(cursor, run, 0);
}

const Refusal *read_grid(const SegmentView *view, const GridChoice *choice, PartialTable *table)
{
    const Grid *guide = NULL;

    RETURN_IF_REFUSED(read_group_values(view));
    if (choice->ranges.cuts > 0) {
        guide = guide_of_grid(view, choice->grid);
        if (guide == NULL)
            return refuse_unreadable(view->contents);
    }

    GridCursor cursor = start_grid_cursor(view, choice->grid, choice->input, table);
    if (table->pass->axes == 0) {
        read_every_run(&cursor);
    } else {
        read_special_values(&cursor);
        read_buckets(&cursor, &choice->ranges, guide);
    }

    if (*view->reading->host->effort < 0)
        return refuse(REFUSAL_TOO_WIDE, "the query cuts too many cells");
    return NULL;
}
