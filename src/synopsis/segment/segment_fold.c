#include "synopsis/segment/segment_fold.h"

#include "synopsis/grid/grid_fold.h"
#include "synopsis/grid/grid_read.h"
#include "synopsis/segment/segment_format.h"

/* A value this many times the sum of all others leaves that ten of a double's sixteen digits. */
#define DWARFING_FACTOR 1e6L

/* A value that is not finite has the key of zero. */
static bool loses_sum_of_column(const Grid *grid, int column, Coding coding, const ChangedRows *rows)
{
    Totals all = no_totals();
    Real largest_gone = 0;

    for (size_t cell = 0; cell < grid_cell_count(grid); cell++) {
        CellPlace place = {.grid = grid, .cell = cell, .rows = packed_at(&grid->cell_rows, cell)};

        totals_add_cell(&all, &place, column, coding, WANT_SUM);
    }
    for (size_t i = 0; i < distinct_rows(rows); i++) {
        Real value = double_of_key(changed_key(rows, i, column));

        all.real_sum += value * (Real)rows->times[i];
        if (rows->times[i] < 0)
            largest_gone = fmaxl(largest_gone, fabsl(value));
    }
    return largest_gone > DWARFING_FACTOR * fabsl(all.real_sum);
}

bool loses_a_sum(const Grid *grid, const GridShape *shape, const ChangedRows *rows)
{
    for (int c = 0; c < shape->columns; c++)
        if (shape->codings[c].floating && loses_sum_of_column(grid, c, shape->codings[c], rows))
            return true;
    return false;
}

static GridFold start_grid_fold(const Host *host, const SegmentFold *fold, const GridShape *shape)
{
    const Labels *labels = &fold->rows->groups;
    GridFold grids = {.host = host,
                      .shape = shape,
                      .rows = fold->rows,
                      .groups = groups_of_labels(host, fold->dictionaries, labels->items, labels->count)};

    for (int a = 0; a < shape->axes; a++)
        grids.bucketings[a] =
            (Bucketing){.coding = shape->codings[a], .zone = (fold->zoned & 1U << a) ? &fold->zone : NULL};
    return grids;
}

/* Readers look for the smallest grid first. Few change places, and this sort keeps the order of equals. */
static void sort_by_cells(GridEntry *entries, Bytes *encoded, size_t count)
{
    for (size_t next = 1; next < count; next++) {
        GridEntry entry = entries[next];
        Bytes bytes = encoded[next];
        size_t place = next;

        for (; place > 0 && entries[place - 1].cells > entry.cells; place--) {
            entries[place] = entries[place - 1];
            encoded[place] = encoded[place - 1];
        }
        entries[place] = entry;
        encoded[place] = bytes;
    }
}

/* Updates the directory's entries. */
static KdeStatus fold_grids(GridFold *grids, Bytes content, Directory *directory, Bytes *encoded,
                            FoldedSegment *folded)
{
    const Host *host = grids->host;
    GridContext context = grid_context(directory);

    for (size_t g = 0; g < directory->grid_count; g++) {
        GridEntry *entry = &directory->grids[g];
        Grid old, grid;

        KDE_TRY(
            grid_decode(host, part_of_segment(content, entry->offset, entry->size), context, entry, &old));
        KDE_TRY(fold_into_grid(grids, &old, entry->level, &grid));
        encoded[g] = grid_encode(host, context, &grid);
        entry->cells = grid_cell_count(&grid);
        entry->buckets = grid.buckets.count;

        if (grid.axis == NO_AXIS && grid.group_mask == every_group_column(&directory->shape))
            folded->groups = grid.groups.count;
    }
    sort_by_cells(directory->grids, encoded, directory->grid_count);
    return KDE_OK;
}

KdeStatus fold_into_segment(const Host *host, const SegmentFold *fold, FoldedSegment *folded)
{
    Bytes content = fold->content;
    ChangeCounts changes = count_changes(fold->rows);
    Directory directory;

    KDE_TRY(directory_decode(host, content, content.size, &directory));
    if (directory.format < FIRST_FORMAT_WITH_FOLDS || directory.shape.columns != fold->rows->columns)
        return KDE_DAMAGED;

    GridFold grids = start_grid_fold(host, fold, &directory.shape);
    for (int c = 0; c < directory.shape.group_columns; c++)
        directory.dictionary_sizes[c] = fold->dictionaries->values[c].count;
    memcpy(directory.spellings, fold->spellings, sizeof(Spelling) * directory.shape.columns);
    directory.folded_rows += changes.added + changes.removed;

    Bytes *encoded = KDE_NEW(host, Bytes, directory.grid_count + 1);
    *folded = (FoldedSegment){0};
    KDE_TRY(fold_grids(&grids, content, &directory, encoded, folded));
    folded->content =
        segment_encode(host, &directory, part_of_segment(content, directory.tree_offset, directory.tree_size),
                       part_of_segment(content, directory.tree_groups_offset, directory.tree_groups_size),
                       part_of_segment(content, directory.pairs_offset, directory.pairs_size), encoded);
    return KDE_OK;
}
