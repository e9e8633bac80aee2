#include "query/reading/grid_cursor.h"

#define FEWEST_RECENT 32

GridCursor start_grid_cursor(const SegmentView *view, const Grid *grid, int input, PartialTable *table)
{
    return (GridCursor){.view = view,
                        .grid = grid,
                        .input = input,
                        .groups = start_group_classes(view, &grid->groups),
                        .table = table};
}

static void make_room_for_class(GridCursor *cursor, int group_class)
{
    int count = Max(2 * group_class, FEWEST_RECENT);
    Partial **larger = (Partial **)palloc0(sizeof(Partial *) * count);

    for (int i = 0; i < cursor->recent_count; i++)
        larger[i] = cursor->recent[i];
    cursor->recent = larger;
    cursor->recent_count = count;
}

/* add_run needs these two inline, which an exported function of a shared library is not. */
static inline Partial *recent_partial(GridCursor *cursor, int group_class, int axis_class)
{
    if (group_class >= cursor->recent_count)
        make_room_for_class(cursor, group_class);

    Partial **recent = &cursor->recent[group_class];
    bool has_axis = cursor->table->pass->axes != 0;

    if (*recent == NULL || (has_axis && (*recent)->classes[1] != axis_class))
        *recent = find_partial(cursor->table, cursor->view->origin, (int[]){group_class, axis_class});
    return *recent;
}

static inline void add_totals(const GridCursor *cursor, const CellPlace *place, Partial *partial)
{
    const SegmentView *view = cursor->view;
    const Pass *pass = cursor->table->pass;

    /* Through a signed integer, which converts in one instruction. */
    partial->rows += (double)(int64_t)place->rows;
    for (int m = 0; m < pass->measure_count; m++) {
        int input = pass->inputs[m];

        totals_add_cell(&partial->totals[m], place, view->places[input], view->origin->codings[input],
                        pass->wanted[m]);
    }
}

Partial *partial_of_classes(GridCursor *cursor, int group_class, int axis_class)
{
    return recent_partial(cursor, group_class, axis_class);
}

void add_cell(const GridCursor *cursor, const CellPlace *place, Partial *partial)
{
    add_totals(cursor, place, partial);
}

/* A pass with a quantile reads only grids whose buckets have one value each. */
static void add_quantile_value(const GridCursor *cursor, const CellPlace *place, ValueClass class,
                               Partial *partial)
{
    Real value = value_of_key(cursor->view->origin->codings[cursor->input], class, place->bucket_low);

    add_point(distribution_of_partial(cursor->table, partial), (Point){value, (double)place->rows});
}

void add_run(GridCursor *cursor, size_t run, int axis_class)
{
    const Grid *grid = cursor->grid;
    ValueClass class = (ValueClass)Min(run, CLASS_FINITE);
    bool has_quantile_value = cursor->table->pass->quantile_axis != NO_AXIS && class != CLASS_NULL;
    CellPlace place = {.grid = grid};

    if (class == CLASS_FINITE)
        place.bucket_low = grid->buckets.low[run - SPECIAL_CLASSES];
    for (place.cell = grid->first_cell[run]; place.cell < grid->first_cell[run + 1]; place.cell++) {
        int group_class = class_of_group(&cursor->groups, packed_at(&grid->cell_group, place.cell));

        if (group_class == FILTERED_OUT)
            continue;

        Partial *partial = recent_partial(cursor, group_class, axis_class);
        place.rows = packed_at(&grid->cell_rows, place.cell);
        add_totals(cursor, &place, partial);
        if (has_quantile_value)
            add_quantile_value(cursor, &place, class, partial);
    }
}
