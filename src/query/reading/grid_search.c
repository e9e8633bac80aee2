#include "query/reading/grid_search.h"

#include "query/sources/unavailable.h"

/* Finding that a grid is cut should cost little, since a finer one may be next. */
#define EFFORT_TO_FIT 2000

#define SEVERAL_AXES (-2)
#define NO_GRID (-1)

/* In the segment's own places. */
typedef struct GridNeeds {
    int axis; /* NO_AXIS if any grid will do */
    unsigned group_mask;
    bool no_other_groups;
} GridNeeds;

static int input_of_grid(const Pass *pass)
{
    unsigned axes = pass->axes;

    if (pass->quantile_axis != NO_AXIS)
        axes |= 1U << pass->quantile_axis;
    if (axes == 0)
        return NO_AXIS;
    return __builtin_popcount(axes) == 1 ? __builtin_ctz(axes) : SEVERAL_AXES;
}

static GridNeeds needs_of_input(const SegmentView *view, int input)
{
    return (GridNeeds){.axis = input != NO_AXIS ? view->places[input] : NO_AXIS,
                       .group_mask = view->group_mask};
}

static bool meets(const GridEntry *entry, GridNeeds needs)
{
    if (needs.axis != NO_AXIS && entry->axis != needs.axis)
        return false;
    if (needs.no_other_groups)
        return entry->group_mask == needs.group_mask;
    return (entry->group_mask & needs.group_mask) == needs.group_mask;
}

bool grid_suits(const SegmentView *view, int input, const GridEntry *entry)
{
    return meets(entry, needs_of_input(view, input));
}

/* The one with the most buckets, and of those the one with the fewest cells; or NO_GRID. */
static int finest_grid(const Directory *directory, GridNeeds needs)
{
    int finest = NO_GRID;

    for (int g = 0; g < (int)directory->grid_count; g++) {
        const GridEntry *entry = &directory->grids[g];

        if (meets(entry, needs) && (finest == NO_GRID || entry->buckets > directory->grids[finest].buckets))
            finest = g;
    }
    return finest;
}

static int finest_grid_of_pass(const SegmentView *view, const Pass *pass)
{
    int input = input_of_grid(pass);

    if (input == SEVERAL_AXES)
        return NO_GRID;
    return finest_grid(view->directory, needs_of_input(view, input));
}

size_t finest_grid_cells(const SegmentView *view, const Pass *pass)
{
    int finest = finest_grid_of_pass(view, pass);

    return finest != NO_GRID ? view->directory->grids[finest].cells : 0;
}

const Grid *guide_of_grid(const SegmentView *view, const Grid *grid)
{
    int finest = finest_grid(view->directory, (GridNeeds){.axis = grid->axis, .no_other_groups = true});

    return finest != NO_GRID ? contents_grid(view->contents, finest) : grid;
}

static bool has_single_values(const Buckets *buckets)
{
    return buckets->count == 0 || memcmp(buckets->low, buckets->high, sizeof(int64_t) * buckets->count) == 0;
}

/* Chooses the grid if it will do. The search needs only to say whether it may cut, and its effort. */
static const Refusal *try_grid(const SegmentView *view, const Pass *pass, int index, AxisSearch search,
                               GridChoice *choice)
{
    const Grid *grid = contents_grid(view->contents, index);

    if (grid == NULL)
        return refuse_unreadable(view->contents);

    /* A quantile needs each value, which only a bucket of one value gives. */
    if (pass->quantile_axis != NO_AXIS && !has_single_values(&grid->buckets))
        return NULL;
    if (pass->axes != 0) {
        search.coding = coding_of_axis(view, choice->input);
        search.buckets = &grid->buckets;
        if (!find_class_ranges(view->reading->evaluator, dimension_of_axis(view, choice->input), &search,
                               &choice->ranges))
            return NULL;
    }
    choice->grid = grid;
    return NULL;
}

/*
 * The directory lists the smallest grids first. None after the finest could be uncut where that one is cut.
 */
const Refusal *choose_uncut_grid(const SegmentView *view, const Pass *pass, GridChoice *choice)
{
    int finest = finest_grid_of_pass(view, pass);
    size_t fewest_buckets = 0;

    *choice = (GridChoice){.input = input_of_grid(pass)};
    for (int g = 0; g <= finest; g++) {
        const GridEntry *entry = &view->directory->grids[g];
        double effort = EFFORT_TO_FIT;

        if (!grid_suits(view, choice->input, entry) || entry->buckets < fewest_buckets)
            continue;
        RETURN_IF_REFUSED(try_grid(view, pass, g, (AxisSearch){.may_cut = false, .effort = &effort}, choice));
        if (choice->grid != NULL)
            break;
        fewest_buckets = entry->buckets + 1;
    }
    return NULL;
}

const Refusal *choose_finest_grid(const SegmentView *view, const Pass *pass, GridChoice *choice)
{
    int finest = finest_grid_of_pass(view, pass);
    AxisSearch search = {.may_cut = true, .effort = view->reading->host->effort};

    *choice = (GridChoice){.input = input_of_grid(pass)};
    return finest != NO_GRID ? try_grid(view, pass, finest, search, choice) : NULL;
}
