/* A pass over one grid: each cell is added whole to its combination, or shared out if a bound cuts it. */
#include "query/reading/read_segment.h"

#include "synopsis/common/sorting.h"
#include "synopsis/grid/grid_estimate.h"
#include "synopsis/grid/grid_read.h"

/* Finding that a grid is cut should cost little, since a finer one may be next. */
#define EFFORT_TO_FIT 2000
/* With the interval that is later made of it. */
#define EFFORT_A_CUT_CELL 8

#define SEVERAL_AXES (-2)
/* Those of months and of days. */
#define MOST_SHORTCUTS 2

/* The input that a grid's axis must be. */
static int grid_input(const Pass *pass)
{
    unsigned axes = pass->axes | (pass->spread_axis != NO_AXIS ? 1U << pass->spread_axis : 0);
    return axes == 0 ? NO_AXIS : (axes & (axes - 1)) == 0 ? __builtin_ctz(axes) : SEVERAL_AXES;
}

static bool grid_suits(const GridEntry *entry, int input, const View *view)
{
    return input != SEVERAL_AXES && (input == NO_AXIS || entry->axis == view->places[input]) &&
           (entry->group_mask & view->group_mask) == view->group_mask;
}

static int finest_grid(int input, const View *view)
{
    const Directory *directory = &view->contents->directory;
    int finest = -1;

    for (int g = 0; g < (int)directory->grid_count; g++)
        if (grid_suits(&directory->grids[g], input, view) &&
            (finest < 0 || directory->grids[g].buckets > directory->grids[finest].buckets))
            finest = g;
    return finest;
}

size_t finest_grid_cells(const Pass *pass, const View *view)
{
    int finest = finest_grid(grid_input(pass), view);
    return finest >= 0 ? view->contents->directory.grids[finest].cells : 0;
}

static bool has_single_values(const Buckets *buckets)
{
    return buckets->count == 0 || memcmp(buckets->low, buckets->high, sizeof(int64_t) * buckets->count) == 0;
}

bool choose_grid(Lookup *lookup, const Pass *pass, const View *view, bool may_cut, GridChoice *choice)
{
    const Directory *directory = &view->contents->directory;
    int input = grid_input(pass), finest = finest_grid(input, view);
    size_t too_few_buckets = 0;

    for (int g = may_cut ? finest : 0; finest >= 0 && g <= finest; g++) {
        const GridEntry *entry = &directory->grids[g];
        if (!grid_suits(entry, input, view) || entry->buckets < too_few_buckets)
            continue;
        const Grid *grid = contents_grid(view->contents, g);
        double effort = EFFORT_TO_FIT;
        if (grid == NULL)
            return refuse_unreadable(lookup, view->contents);
        choice->class_ranges = (ClassRanges){0};
        if ((pass->spread_axis == NO_AXIS || has_single_values(&grid->buckets)) &&
            (pass->axes == 0 ||
             find_class_ranges(&lookup->evaluator, lookup->analysis->axes[input],
                               view->origin->codings[input], &grid->buckets, may_cut,
                               may_cut ? &lookup->effort : &effort, &choice->class_ranges))) {
            choice->grid = grid;
            return true;
        }
        too_few_buckets = entry->buckets + 1;
    }
    return true;
}

typedef struct GridPass {
    Lookup *lookup;
    Pass *pass;
    const View *view;
    const Grid *grid, *finer;
    int input;
    GroupClasses groups;
    /* The combination that each class of the groups was last added to: */
    Combination **recent;
    int recent_count;
} GridPass;

static inline Combination *combination_for(GridPass *run, int group_class, int axis_class)
{
    if (group_class >= run->recent_count) {
        int count = Max(2 * group_class, 32);
        Combination **larger = (Combination **)palloc0(sizeof(Combination *) * count);
        for (int i = 0; i < run->recent_count; i++)
            larger[i] = run->recent[i];
        run->recent = larger;
        run->recent_count = count;
    }
    Combination **recent = &run->recent[group_class];
    if (*recent == NULL || (run->pass->axes != 0 && (*recent)->classes[1] != axis_class))
        *recent =
            find_combination(run->lookup, run->pass, run->view->origin, (int[]){group_class, axis_class});
    return *recent;
}

static inline void add_cell(GridPass *run, const CellPlace *place, Combination *combination)
{
    const Pass *pass = run->pass;

    combination->rows += (double)(int64_t)place->rows;
    for (int m = 0; m < pass->measure_count; m++)
        totals_add_cell(&combination->totals[m], place, run->view->places[pass->columns[m]],
                        run->view->origin->codings[pass->columns[m]], pass->wanted[m]);
}

/* The cells of a special class, or of a bucket, that are all of one class of the axis. */
static void add_run(GridPass *run, size_t index, int axis_class)
{
    const Grid *grid = run->grid;
    ValueClass class = (ValueClass)Min(index, CLASS_FINITE);
    CellPlace place = {grid, grid->first_cell[index], 0,
                       class == CLASS_FINITE ? grid->buckets.low[index - SPECIAL_CLASSES] : 0};
    bool spreads = run->pass->spread_axis != NO_AXIS && class != CLASS_NULL;

    for (; place.cell < grid->first_cell[index + 1]; place.cell++) {
        int group_class = class_of_group(&run->groups, packed_at(&grid->cell_group, place.cell));
        if (group_class == FILTERED_OUT)
            continue;
        Combination *combination = combination_for(run, group_class, axis_class);
        place.rows = packed_at(&grid->cell_rows, place.cell);
        add_cell(run, &place, combination);
        if (spreads)
            add_point(run->lookup, combination_spread(combination),
                      (Point){value_of_key(run->view->origin->codings[run->input], class, place.bucket_low),
                              (double)place.rows});
    }
}

static void add_cell_part(GridPass *run, const CellPart *part, const Totals *totals, Combination *combination)
{
    const Pass *pass = run->pass;
    Estimate *estimates = combination_estimates(pass, combination);

    estimate_add(&estimates[0], estimate_part_rows(part));
    for (int m = 0; m < pass->measure_count; m++) {
        estimate_add(&estimates[1 + m],
                     estimate_part_column(part, &totals[m], run->view->origin->codings[pass->columns[m]],
                                          run->view->places[pass->columns[m]],
                                          pass->columns[m] == run->input));
        if (totals[m].values < part->rows)
            combination->nullable |= 1U << m;
    }
}

/* A cell's own ends are rows, so it is whole if they lie in one class_range. `guides` has the bucket's last.
 */
static void share_cell(GridPass *run, const CellPlace *place, int group_class, const ClassRange *class_ranges,
                       const Guide *guides, size_t count)
{
    const Pass *pass = run->pass;
    Totals axis = no_totals(), totals[MAX_GRID_COLUMNS];
    size_t first = 0, last = count - 1;
    double weight = 0;

    totals_add_cell(&axis, place, run->grid->axis, run->view->origin->codings[run->input], WANT_RANGE);
    while (first < last && class_ranges[first].keys.high < axis.low)
        first++;
    while (last > first && class_ranges[last].keys.low > axis.high)
        last--;
    if (first == last) {
        if (class_ranges[first].class != FILTERED_OUT)
            add_cell(run, place, combination_for(run, group_class, class_ranges[first].class));
        return;
    }
    for (int m = 0; m < pass->measure_count; m++) {
        totals[m] = no_totals();
        totals_add_cell(&totals[m], place, run->view->places[pass->columns[m]],
                        run->view->origin->codings[pass->columns[m]], WANT_SUM | WANT_RANGE | WANT_SQUARES);
    }
    for (size_t s = first; s <= last; s++)
        weight += guides[s].rows;
    for (size_t s = first; s <= last; s++) {
        int ends = s == first || s == last;
        CellPart part = {(double)place->rows,
                         weight > 0 ? guides[s].rows / weight : 1.0 / (double)(last - first + 1),
                         ends,
                         2 - ends,
                         &guides[s],
                         &guides[count]};
        run->lookup->effort -= EFFORT_A_CUT_CELL;
        if (class_ranges[s].class != FILTERED_OUT)
            add_cell_part(run, &part, totals, combination_for(run, group_class, class_ranges[s].class));
    }
}

static void add_cut_bucket(GridPass *run, size_t bucket, const ClassRange *class_ranges, size_t count)
{
    const Grid *grid = run->grid;
    KeyRange whole = {grid->buckets.low[bucket], grid->buckets.high[bucket]};
    Guide *guides = MemoryContextAllocHuge(CurrentMemoryContext, sizeof(Guide) * (count + 1));
    CellPlace place = {grid, grid->first_cell[SPECIAL_CLASSES + bucket], 0, whole.low};
    uint32_t columns = 0;

    for (int m = 0; m < run->pass->measure_count; m++)
        columns |= 1U << run->view->places[run->pass->columns[m]];
    for (size_t s = 0; s <= count; s++)
        guides[s] = guide_of_keys(run->finer, &run->view->contents->directory.shape, columns,
                                  s == count ? whole
                                             : (KeyRange){Max(class_ranges[s].keys.low, whole.low),
                                                          Min(class_ranges[s].keys.high, whole.high)});
    for (; place.cell < grid->first_cell[SPECIAL_CLASSES + bucket + 1] && run->lookup->effort >= 0;
         place.cell++) {
        int group_class = class_of_group(&run->groups, packed_at(&grid->cell_group, place.cell));
        place.rows = packed_at(&grid->cell_rows, place.cell);
        CHECK_FOR_INTERRUPTS();
        if (group_class != FILTERED_OUT)
            share_cell(run, &place, group_class, class_ranges, guides, count);
    }
    pfree(guides);
}

/* The finest grid of the axis over all groups, or else the grid itself. */
static const Grid *find_finer(const View *view, const Grid *grid)
{
    const Directory *directory = &view->contents->directory;
    size_t buckets = 0;
    int finest = -1;

    for (int g = 0; g < (int)directory->grid_count; g++)
        if (directory->grids[g].axis == grid->axis && directory->grids[g].group_mask == 0 &&
            directory->grids[g].buckets > buckets)
            buckets = directory->grids[finest = g].buckets;
    return finest >= 0 ? contents_grid(view->contents, finest) : grid;
}

/* Coarser grids of the same axis, the coarsest first, whose buckets can stand for runs of this one's. */
static int find_shortcuts(const GridPass *run, GridPass *shortcuts)
{
    const Directory *directory = &run->view->contents->directory;
    size_t buckets = 0;
    int count = 0;

    if (run->pass->axes == 0 || run->pass->spread_axis != NO_AXIS || run->grid->group_mask == 0)
        return 0;
    for (size_t g = 0; g < directory->grid_count && count < MOST_SHORTCUTS; g++) {
        const GridEntry *entry = &directory->grids[g];
        if (!grid_suits(entry, run->input, run->view) || entry->buckets <= buckets ||
            entry->buckets >= run->grid->buckets.count || 2 * entry->cells > grid_cell_count(run->grid))
            continue;
        GridPass *shortcut = &shortcuts[count];
        *shortcut = (GridPass){run->lookup, run->pass, run->view, contents_grid(run->view->contents, g),
                               .input = run->input};
        count += shortcut->grid != NULL &&
                 group_classes_init(&shortcut->groups, run->lookup, run->view, &shortcut->grid->groups);
        buckets = entry->buckets;
    }
    return count;
}

/* Adds a bucket that lies in the class_range, or a coarser one that begins with it. Returns the last bucket
 * added. */
static size_t add_buckets(GridPass *run, GridPass *shortcuts, int count, size_t bucket,
                          const ClassRange *class_range)
{
    const Buckets *fine = &run->grid->buckets;

    for (GridPass *shortcut = shortcuts; shortcut < shortcuts + count; shortcut++) {
        const Buckets *coarse = &shortcut->grid->buckets;
        size_t own = keys_below(coarse->low, coarse->count, fine->low[bucket]);
        if (own == coarse->count || coarse->low[own] != fine->low[bucket] ||
            coarse->high[own] > class_range->keys.high)
            continue;
        size_t last = keys_below(fine->high, fine->count, coarse->high[own]);
        if (last < fine->count && fine->high[last] == coarse->high[own]) {
            add_run(shortcut, SPECIAL_CLASSES + own, class_range->class);
            return last;
        }
    }
    add_run(run, SPECIAL_CLASSES + bucket, class_range->class);
    return bucket;
}

bool run_grid_pass(Lookup *lookup, Pass *pass, const View *view, const GridChoice *choice)
{
    const Grid *grid = choice->grid;
    const Buckets *buckets = &grid->buckets;
    const ClassRange *class_range = choice->class_ranges.items;
    GridPass run = {.lookup = lookup, .pass = pass, .view = view, .grid = grid, .input = grid_input(pass)};

    if (!group_classes_init(&run.groups, lookup, view, &grid->groups))
        return false;
    if (choice->class_ranges.cuts > 0 && (run.finer = find_finer(view, grid)) == NULL)
        return refuse_unreadable(lookup, view->contents);
    for (size_t index = 0; index < (pass->axes == 0 ? SPECIAL_CLASSES + buckets->count : SPECIAL_CLASSES);
         index++) {
        if (grid->first_cell[index] == grid->first_cell[index + 1])
            continue;
        int class = pass->axes == 0 ? 0
                                    : classify_value(&lookup->evaluator, lookup->analysis->axes[run.input],
                                                     view->origin->codings[run.input], (ValueClass)index, 0);
        if (class != FILTERED_OUT)
            add_run(&run, index, class);
    }
    GridPass shortcuts[MOST_SHORTCUTS];
    int shortcut_count = find_shortcuts(&run, shortcuts);
    for (size_t bucket = 0; pass->axes != 0 && bucket < buckets->count; bucket++) {
        size_t count = 1;
        while (class_range->keys.high < buckets->low[bucket])
            class_range++;
        while (class_range[count - 1].keys.high < buckets->high[bucket])
            count++;
        CHECK_FOR_INTERRUPTS();
        if (count > 1)
            add_cut_bucket(&run, bucket, class_range, count);
        else if (class_range->class != FILTERED_OUT)
            bucket = add_buckets(&run, shortcuts, shortcut_count, bucket, class_range);
        else
            bucket = Max(keys_below(buckets->high, buckets->count, class_range->keys.high), bucket + 1) - 1;
    }
    return lookup->effort >= 0 || refuse(lookup, REFUSAL_TOO_WIDE, "the query cuts too many cells");
}
