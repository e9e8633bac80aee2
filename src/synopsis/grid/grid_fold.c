#include "synopsis/grid/grid_fold.h"

#include "synopsis/common/box.h"
#include "synopsis/grid/grid_groups.h"
#include "synopsis/grid/grid_read.h"
#include "synopsis/grid/grid_sort.h"

#define NONE UINT32_MAX
#define EVERY_TOTAL (WANT_SUM | WANT_RANGE | WANT_SQUARES | WANT_ENDS)

/* A cell of the folded grid. */
typedef struct FoldedCell {
    uint32_t group;
    uint32_t old_cell;  /* or NONE */
    uint32_t first_row; /* of a chain of its changed rows, or NONE */
    int64_t rows;
    int64_t old_bucket_low, bucket_low;
} FoldedCell;

typedef struct Folding {
    GridFold *fold;
    const Grid *old;
    Grid *grid;
    uint32_t *group_of_label; /* in the folded grid, for each of the rows' groups */
    uint32_t *next_row;       /* in the chain of its cell, for each row */
    uint32_t *cell_of_group;  /* in the run under way, or NONE */
    FoldedCell *cells;
    size_t cell_count;
} Folding;

/* The changed rows of one run, and the old run that they join. */
typedef struct RunChanges {
    const Keyed *rows;
    size_t count;
    uint32_t old_run; /* or NONE */
} RunChanges;

static KdeStatus sort_rows(GridFold *fold, int axis)
{
    const ChangedRows *rows = fold->rows;
    size_t count = 0;

    if (fold->sorted[axis] != NULL)
        return KDE_OK;

    Keyed *items = KDE_NEW(fold->host, Keyed, distinct_rows(rows) + 1);
    for (uint32_t i = 0; i < distinct_rows(rows); i++)
        if (rows->times[i] != 0 && changed_class(rows, i, axis) == CLASS_FINITE)
            items[count++] = (Keyed){.key = changed_key(rows, i, axis), .index = i};
    fold->sorted[axis] = items;
    fold->sorted_counts[axis] = count;
    return sort_keyed(fold->host, items, KDE_NEW(fold->host, Keyed, count + 1), count);
}

static void start_cell(Folding *folding, FoldedCell cell)
{
    folding->cell_of_group[cell.group] = (uint32_t)folding->cell_count;
    folding->cells[folding->cell_count++] = cell;
}

static void take_old_cells(Folding *folding, uint32_t old_run, int64_t bucket_low)
{
    const Grid *old = folding->old;
    int64_t old_low = old_run >= SPECIAL_CLASSES ? old->buckets.low[old_run - SPECIAL_CLASSES] : 0;

    for (uint32_t cell = old->first_cell[old_run]; cell < old->first_cell[old_run + 1]; cell++)
        start_cell(folding, (FoldedCell){.group = (uint32_t)packed_at(&old->cell_group, cell),
                                         .old_cell = cell,
                                         .first_row = NONE,
                                         .rows = (int64_t)packed_at(&old->cell_rows, cell),
                                         .old_bucket_low = old_low,
                                         .bucket_low = bucket_low});
}

static void take_changed_row(Folding *folding, uint32_t row, int64_t bucket_low)
{
    const ChangedRows *rows = folding->fold->rows;
    uint32_t group = folding->group_of_label[changed_group(rows, row)];

    if (folding->cell_of_group[group] == NONE)
        start_cell(
            folding,
            (FoldedCell){.group = group, .old_cell = NONE, .first_row = NONE, .bucket_low = bucket_low});

    FoldedCell *cell = &folding->cells[folding->cell_of_group[group]];
    cell->rows += rows->times[row];
    folding->next_row[row] = cell->first_row;
    cell->first_row = row;
}

/* Runs are made in order, and a bucket's after its ends are known. */
static KdeStatus make_run(Folding *folding, size_t run, RunChanges changes)
{
    int64_t bucket_low = run >= SPECIAL_CLASSES ? folding->grid->buckets.low[run - SPECIAL_CLASSES] : 0;
    size_t first = folding->cell_count;
    size_t kept = first;

    if (changes.old_run != NONE)
        take_old_cells(folding, changes.old_run, bucket_low);
    for (size_t i = 0; i < changes.count; i++)
        take_changed_row(folding, changes.rows[i].index, bucket_low);

    for (size_t i = first; i < folding->cell_count; i++) {
        FoldedCell cell = folding->cells[i];

        folding->cell_of_group[cell.group] = NONE;
        if (cell.rows < 0)
            return KDE_DAMAGED;
        if (cell.rows > 0)
            folding->cells[kept++] = cell;
    }
    folding->cell_count = kept;
    folding->grid->first_cell[run + 1] = (uint32_t)kept;
    return KDE_OK;
}

/* With no axis, every row is finite. */
static RunChanges rows_of_class(const Folding *folding, ValueClass class, Keyed *room)
{
    const ChangedRows *rows = folding->fold->rows;
    int axis = folding->old->axis;
    RunChanges changes = {.rows = room, .old_run = class};

    for (uint32_t i = 0; i < distinct_rows(rows); i++)
        if (rows->times[i] != 0 && (axis == NO_AXIS ? CLASS_FINITE : changed_class(rows, i, axis)) == class)
            room[changes.count++] = (Keyed){.index = i};
    return changes;
}

static KdeStatus make_bucket(Folding *folding, KeyRange keys, RunChanges changes)
{
    Buckets *buckets = &folding->grid->buckets;

    buckets->low[buckets->count] = keys.low;
    buckets->high[buckets->count] = keys.high;
    buckets->count++;
    return make_run(folding, SPECIAL_CLASSES + buckets->count - 1, changes);
}

/* Merges the old buckets with the sorted rows. */
typedef struct BucketMerge {
    const Bucketing *bucketing;
    int level;
    const Buckets *old;
    size_t next_old;
    const Keyed *next, *end;
} BucketMerge;

static bool in_same_bucket(const BucketMerge *merge, int64_t one, int64_t other)
{
    return bucket_start(merge->bucketing, merge->level, one) ==
           bucket_start(merge->bucketing, merge->level, other);
}

static bool is_before_next_old(const BucketMerge *merge, int64_t key)
{
    return merge->next_old == merge->old->count || key < merge->old->low[merge->next_old];
}

/*
 * The next bucket is the next old one with the rows that join it, or else rows alone. A row inside an old
 * bucket always joins it, so buckets stay apart even if a zone's rules have changed since they were cut.
 */
static RunChanges take_bucket(BucketMerge *merge, KeyRange *keys)
{
    const Buckets *old = merge->old;
    RunChanges changes = {.rows = merge->next, .old_run = NONE};
    bool row_comes_first = merge->next < merge->end && is_before_next_old(merge, merge->next->key);

    keys->low = row_comes_first ? merge->next->key : old->low[merge->next_old];
    keys->high = keys->low;
    if (merge->next_old < old->count && in_same_bucket(merge, keys->low, old->low[merge->next_old])) {
        changes.old_run = (uint32_t)(SPECIAL_CLASSES + merge->next_old);
        keys->high = old->high[merge->next_old];
        merge->next_old++;
    }

    for (; merge->next < merge->end; merge->next++) {
        int64_t key = merge->next->key;

        if (key > keys->high && !(is_before_next_old(merge, key) && in_same_bucket(merge, keys->high, key)))
            break;
        keys->high = KDE_MAX(keys->high, key);
    }
    changes.count = merge->next - changes.rows;
    return changes;
}

/* A single key sets no lattice, though it is stored with a step of 1. */
static uint64_t lattice_with_rows(const Buckets *old, const Keyed *rows, size_t count)
{
    bool has_step = old->count > 0 && old->low[0] != old->high[old->count - 1];
    uint64_t step = has_step ? old->lattice : 0;

    for (size_t i = 0; i < count && step != 1; i++) {
        int64_t origin = old->count > 0 ? old->low[0] : rows[0].key;

        step = common_divisor(key_distance(KDE_MIN(origin, rows[i].key), KDE_MAX(origin, rows[i].key)), step);
    }
    return KDE_MAX(step, 1);
}

static KdeStatus make_buckets(Folding *folding, int level)
{
    GridFold *fold = folding->fold;
    int axis = folding->old->axis;

    KDE_TRY(sort_rows(fold, axis));
    BucketMerge merge = {.bucketing = &fold->bucketings[axis],
                         .level = level,
                         .old = &folding->old->buckets,
                         .next = fold->sorted[axis],
                         .end = fold->sorted[axis] + fold->sorted_counts[axis]};

    folding->grid->buckets.lattice = lattice_with_rows(merge.old, merge.next, fold->sorted_counts[axis]);
    while (merge.next < merge.end || merge.next_old < merge.old->count) {
        KeyRange keys;
        RunChanges changes = take_bucket(&merge, &keys);

        KDE_TRY(make_bucket(folding, keys, changes));
    }
    return KDE_OK;
}

static KdeStatus make_runs(Folding *folding, int level)
{
    Keyed *room = KDE_NEW(folding->fold->host, Keyed, distinct_rows(folding->fold->rows) + 1);

    for (int class = 0; class < SPECIAL_CLASSES; class ++)
        KDE_TRY(make_run(folding, class, rows_of_class(folding, class, room)));
    if (folding->old->axis != NO_AXIS)
        return make_buckets(folding, level);

    RunChanges changes = rows_of_class(folding, CLASS_FINITE, room);
    if (folding->old->buckets.count == 0)
        changes.old_run = NONE;
    return make_bucket(folding, (KeyRange){0}, changes);
}

static bool could_have_held(const Totals *totals, const Totals *gone)
{
    return gone->values <= totals->values && (gone->specials & ~totals->specials) == 0 &&
           (!has_finite_range(gone) || (gone->low >= totals->low && gone->high <= totals->high));
}

/* A stored sum is rounded afresh, and what it lost before stays lost. */
static KdeStatus apply_changed_rows(const Folding *folding, uint32_t first_row, int column, Totals *totals)
{
    const ChangedRows *rows = folding->fold->rows;
    Coding coding = folding->fold->shape->codings[column];
    Totals gone = no_totals();

    if (coding.floating)
        totals->wear += totals->values;
    for (uint32_t row = first_row; row != NONE; row = folding->next_row[row]) {
        int64_t times = rows->times[row];

        totals_add_value(times > 0 ? totals : &gone, coding, changed_class(rows, row, column),
                         changed_key(rows, row, column), times > 0 ? times : -times);
    }
    if (!could_have_held(totals, &gone))
        return KDE_DAMAGED;
    totals_subtract(totals, coding, &gone);
    return KDE_OK;
}

static KdeStatus fold_column(const Folding *folding, int column)
{
    GridFold *fold = folding->fold;
    Coding coding = fold->shape->codings[column];

    for (size_t i = 0; i < folding->cell_count; i++) {
        const FoldedCell *cell = &folding->cells[i];
        NewCell stored = {
            .index = i, .rows = cell->rows, .origin = column == folding->old->axis ? cell->bucket_low : 0};
        Totals totals = no_totals();

        if (cell->old_cell != NONE) {
            CellPlace place = {.grid = folding->old,
                               .cell = cell->old_cell,
                               .rows = packed_at(&folding->old->cell_rows, cell->old_cell),
                               .bucket_low = cell->old_bucket_low};

            totals_add_cell(&totals, &place, column, coding, EVERY_TOTAL);
        }
        if (cell->first_row != NONE)
            KDE_TRY(apply_changed_rows(folding, cell->first_row, column, &totals));
        if (totals.values > (double)cell->rows)
            return KDE_DAMAGED;
        set_cell_fields(&fold->fields, stored, coding, &totals);
    }
    pack_cell_fields(fold->host, &fold->fields, folding->cell_count, folding->grid->totals[column]);
    return kde_poll(fold->host);
}

static KdeStatus pack_folded_cells(const Folding *folding)
{
    GridFold *fold = folding->fold;
    Grid *grid = folding->grid;
    size_t count = folding->cell_count;

    reserve_cell_fields(fold->host, &fold->fields, count);
    uint64_t *values = fold->fields.values[0];
    for (size_t i = 0; i < count; i++)
        values[i] = folding->cells[i].group;
    grid->cell_group = pack(fold->host, values, count);

    for (size_t i = 0; i < count; i++)
        values[i] = (uint64_t)folding->cells[i].rows;
    grid->cell_rows = pack(fold->host, values, count);

    grid->totals = KDE_NEW(fold->host, PackedTotals, fold->shape->columns + 1);
    for (int c = 0; c < fold->shape->columns; c++)
        KDE_TRY(fold_column(folding, c));
    return KDE_OK;
}

KdeStatus fold_into_grid(GridFold *fold, const Grid *grid, int level, Grid *folded)
{
    const Host *host = fold->host;
    size_t rows = distinct_rows(fold->rows);
    size_t most_buckets = grid->buckets.count + rows + 1;
    Projection groups;

    KDE_TRY(extend_groups(host, &grid->groups, &fold->groups, grid->group_mask, &groups));
    *folded = (Grid){.axis = grid->axis,
                     .group_mask = grid->group_mask,
                     .groups = groups.groups,
                     .buckets = reserve_buckets(host, most_buckets, 1),
                     .first_cell = KDE_NEW(host, uint32_t, SPECIAL_CLASSES + most_buckets + 1)};

    Folding folding = {.fold = fold,
                       .old = grid,
                       .grid = folded,
                       .group_of_label = groups.group_of_label,
                       .next_row = KDE_NEW(host, uint32_t, rows + 1),
                       .cell_of_group = KDE_NEW(host, uint32_t, groups.groups.count + 1),
                       .cells = KDE_NEW(host, FoldedCell, grid_cell_count(grid) + rows + 1)};
    for (size_t g = 0; g < groups.groups.count; g++)
        folding.cell_of_group[g] = NONE;

    KDE_TRY(make_runs(&folding, level));
    return pack_folded_cells(&folding);
}
