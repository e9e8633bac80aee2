#include "query/reading/choose_structure.h"

#include "query/reading/read_grid.h"
#include "query/reading/read_kept_rows.h"
#include "query/reading/read_tree.h"
#include "query/sources/unavailable.h"
#include "synopsis/grid/grid_read.h"

/* The tree's histograms are finer than a grid by group with fewer cells than this share of its points. */
#define COARSE_GRID_SHARE 0.5
/* A column has a heavy tail where one row can hold this share of its scatter. */
#define HEAVY_ROW_SHARE 0.05

/* A bound could fall among the values that share a key, which only the tree allows for. */
static bool has_rounded_axis(const SegmentView *view, const Pass *pass)
{
    EACH_AXIS (input, pass->axes)
        if (view->origin->codings[input].rounded)
            return true;
    return false;
}

/* A quantile would take a block sample's values in a grid for exact ones. */
static bool may_use_grids(const SegmentView *view, const Pass *pass)
{
    return !has_rounded_axis(view, pass) && !(is_sampled(view->origin) && pass->quantile_axis != NO_AXIS);
}

/* A tree has the measures only if it is the whole table. */
static bool tree_has_columns(const SegmentView *view, const Pass *pass)
{
    const Directory *directory = view->directory;
    int columns = directory->kept_whole ? directory->shape.columns : directory->shape.axes;

    for (int m = 0; m < pass->measure_count; m++)
        if (view->places[pass->inputs[m]] >= columns)
            return false;
    return directory->tree_size > 0 && (view->group_mask == 0 || directory->tree_has_groups);
}

/* From the smallest grid, which has the totals of the whole segment. */
static bool has_heavy_tail(const SegmentView *view, int input)
{
    const Grid *grid = contents_grid(view->contents, 0);
    Coding coding = view->origin->codings[input];
    Totals totals = no_totals();
    Real scatter;

    if (grid == NULL || grid->axis != NO_AXIS || !coding.summable)
        return false;
    for (size_t cell = 0; cell < grid_cell_count(grid); cell++) {
        CellPlace place = {.grid = grid, .cell = cell, .rows = packed_at(&grid->cell_rows, cell)};

        totals_add_cell(&totals, &place, view->places[input], coding, WANT_SUM | WANT_RANGE | WANT_SQUARES);
    }
    if (totals.low >= totals.high || !totals_scatter(&totals, coding, &scatter))
        return false;

    Real range = raw_distance(coding, totals.low, totals.high);
    return range * range > HEAVY_ROW_SHARE * scatter;
}

static bool tree_is_finer(const SegmentView *view, const Pass *pass, size_t grid_cells)
{
    /* A tree keeps the extreme rows themselves, which a cut cell of a grid would spread. */
    for (int m = 0; m < pass->measure_count; m++)
        if ((pass->wanted[m] & WANT_SUM) && has_heavy_tail(view, pass->inputs[m]))
            return true;

    /*
     * It also has a fine histogram of the bounded axis, and one in every cell, but those say nothing of
     * others.
     */
    for (int m = 0; m < pass->measure_count; m++)
        if (pass->axes != 1U << pass->inputs[m])
            return false;
    if (view->group_mask == 0)
        return true;
    return (double)grid_cells < COARSE_GRID_SHARE * view->contents->stored->definition.sample_size;
}

static const Refusal *refuse_too_fine(void)
{
    return refuse(REFUSAL_UNSUPPORTED, "the query divides the rows more finely than the synopsis does");
}

static const Refusal *read_estimates(const SegmentView *view, PartialTable *table, Unseen *unseen,
                                     Structure *read)
{
    const Pass *pass = table->pass;
    bool may_cut_grid = may_use_grids(view, pass) && pass->quantile_axis == NO_AXIS;
    size_t grid_cells = may_cut_grid ? finest_grid_cells(view, pass) : 0;
    bool has_grid = grid_cells > 0;
    bool has_tree = tree_has_columns(view, pass) && !pass->needs_values;

    if (!has_grid && !has_tree)
        return refuse(REFUSAL_UNSUPPORTED,
                      "no grid has these columns together, and the tree cannot give these aggregates");

    if (has_tree && (!has_grid || tree_is_finer(view, pass, grid_cells))) {
        TreeRole role = has_grid ? TREE_AS_FIRST_CHOICE : TREE_AS_LAST_RESORT;
        bool done;

        RETURN_IF_REFUSED(read_tree(view, role, table, unseen, &done));
        if (done) {
            *read = READ_TREE;
            return NULL;
        }
    }
    if (has_grid) {
        GridChoice choice;

        RETURN_IF_REFUSED(choose_finest_grid(view, pass, &choice));
        if (choice.grid != NULL)
            return read_grid(view, &choice, table);
    }
    return refuse_too_fine();
}

/* A few boxes of its tree are quicker than its rows, where counts and sums will do. */
static const Refusal *read_whole_table(const SegmentView *view, PartialTable *table, Unseen *unseen)
{
    bool done = false;

    if (!table->pass->needs_values && table->pass->quantile_axis == NO_AXIS)
        RETURN_IF_REFUSED(read_tree(view, TREE_AS_FIRST_CHOICE, table, unseen, &done));
    return done ? NULL : read_kept_rows(view, table);
}

const Refusal *read_best_structure(const SegmentView *view, PartialTable *table, Unseen *unseen,
                                   Structure *read)
{
    const Pass *pass = table->pass;

    *read = READ_GRID;
    if (may_use_grids(view, pass)) {
        GridChoice choice;

        RETURN_IF_REFUSED(choose_uncut_grid(view, pass, &choice));
        if (choice.grid != NULL)
            return read_grid(view, &choice, table);
    }
    if (view->directory->kept_whole && !has_rounded_axis(view, pass) && tree_has_columns(view, pass)) {
        *read = READ_TREE;
        return read_whole_table(view, table, unseen);
    }
    if (view->reading->exact_only)
        return refuse(REFUSAL_TOO_WIDE, "no grid has the query's bounds as edges");
    return read_estimates(view, table, unseen, read);
}

static bool sums_floats(const SegmentView *view, const Pass *pass)
{
    for (int m = 0; m < pass->measure_count; m++)
        if (view->origin->codings[pass->inputs[m]].floating)
            return true;
    return false;
}

/* Floats that boxes have added up count as estimates, which totals from the grids should not be made into. */
const Refusal *read_changed_rows(const SegmentView *view, PartialTable *table, Unseen *unseen)
{
    const Pass *pass = table->pass;
    const Tree *tree = contents_tree(view->contents);
    bool done = false;

    if (tree == NULL)
        return refuse_unreadable(view->contents);
    if (!tree_has_columns(view, pass))
        return refuse_too_fine();

    if (tree->kind == TREE_WHOLE && !has_rounded_axis(view, pass)) {
        if (view->directory->role == SEGMENT_RECENT && sums_floats(view, pass))
            return read_kept_rows(view, table);
        return read_whole_table(view, table, unseen);
    }
    if (!pass->needs_values)
        RETURN_IF_REFUSED(read_tree(view, TREE_AS_LAST_RESORT, table, unseen, &done));
    return done ? NULL : refuse_too_fine();
}
