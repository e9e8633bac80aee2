#include "query/reading/read_cut_bucket.h"

#include "synopsis/grid/grid_estimate.h"

/* With the interval that is later made of it. */
#define EFFORT_A_CELL_PART 8

typedef struct CutBucket {
    const ClassRange *ranges;
    size_t count;
    Guide *guides; /* of what each range has of the bucket */
    Guide whole;
} CutBucket;

static void add_cell_part(const GridCursor *cursor, const CellPart *part, const Totals *totals,
                          Partial *partial)
{
    const SegmentView *view = cursor->view;
    const Pass *pass = cursor->table->pass;
    Estimate *estimates = estimates_of_partial(cursor->table, partial);

    estimate_add(&estimates[0], estimate_part_rows(part));
    for (int m = 0; m < pass->measure_count; m++) {
        int input = pass->inputs[m];
        bool is_axis = input == cursor->input;
        Estimate column = estimate_part_column(part, &totals[m], view->origin->codings[input],
                                               view->places[input], is_axis);

        estimate_add(&estimates[1 + m], column);
        partial->totals[m].wear += totals[m].wear;
        if (totals[m].values < part->rows)
            partial->nullable |= 1U << m;
    }
}

static Totals totals_of_cell(const SegmentView *view, const CellPlace *place, int input, unsigned wanted)
{
    Totals totals = no_totals();

    totals_add_cell(&totals, place, view->places[input], view->origin->codings[input], wanted);
    return totals;
}

/* A cell's least and greatest key are those of rows, unless those have gone. */
typedef struct CellEnds {
    size_t first, last;    /* the ranges that they are in */
    int at_first, at_last; /* a row, or none */
} CellEnds;

/* Among the ranges between its ends, in proportion to the guide's rows in each. */
static void share_cell(GridCursor *cursor, const CutBucket *cut, const CellPlace *place, int group_class,
                       CellEnds cell_ends)
{
    size_t first = cell_ends.first, last = cell_ends.last;
    const Pass *pass = cursor->table->pass;
    Totals totals[MAX_GRID_COLUMNS];
    double guide_rows = 0;

    for (int m = 0; m < pass->measure_count; m++)
        totals[m] =
            totals_of_cell(cursor->view, place, pass->inputs[m], WANT_SUM | WANT_RANGE | WANT_SQUARES);
    for (size_t r = first; r <= last; r++)
        guide_rows += cut->guides[r].rows;

    for (size_t r = first; r <= last; r++) {
        int class = cut->ranges[r].class;
        int ends = (r == first ? cell_ends.at_first : 0) + (r == last ? cell_ends.at_last : 0);
        double share = guide_rows > 0 ? cut->guides[r].rows / guide_rows : 1.0 / (double)(last - first + 1);
        CellPart part = {.rows = (double)place->rows,
                         .share = share,
                         .ends = ends,
                         .other_ends = cell_ends.at_first + cell_ends.at_last - ends,
                         .guide = &cut->guides[r],
                         .bucket_guide = &cut->whole};

        *cursor->view->reading->host->effort -= EFFORT_A_CELL_PART;
        if (class != FILTERED_OUT)
            add_cell_part(cursor, &part, totals, partial_of_classes(cursor, group_class, class));
    }
}

/* A cell knows its own least and greatest key, so it is whole after all if those lie in one range. */
static void read_cell(GridCursor *cursor, const CutBucket *cut, const CellPlace *place, int group_class)
{
    Totals axis = totals_of_cell(cursor->view, place, cursor->input, WANT_RANGE | WANT_ENDS);
    size_t first = 0;
    size_t last = cut->count - 1;

    while (first < last && cut->ranges[first].keys.high < axis.low)
        first++;
    while (last > first && cut->ranges[last].keys.low > axis.high)
        last--;

    if (first < last)
        share_cell(cursor, cut, place, group_class,
                   (CellEnds){first, last, axis.at_low > 0, axis.at_high > 0});
    else if (cut->ranges[first].class != FILTERED_OUT)
        add_cell(cursor, place, partial_of_classes(cursor, group_class, cut->ranges[first].class));
}

static void consult_guide(const GridCursor *cursor, const Grid *guide, KeyRange keys, CutBucket *cut)
{
    const SegmentView *view = cursor->view;
    const Pass *pass = cursor->table->pass;
    uint32_t columns = 0;

    for (int m = 0; m < pass->measure_count; m++)
        columns |= 1U << view->places[pass->inputs[m]];

    cut->whole = guide_of_keys(guide, &view->directory->shape, columns, keys);
    cut->guides = MemoryContextAllocHuge(CurrentMemoryContext, sizeof(Guide) * cut->count);
    for (size_t r = 0; r < cut->count; r++) {
        KeyRange inside = {Max(cut->ranges[r].keys.low, keys.low), Min(cut->ranges[r].keys.high, keys.high)};

        cut->guides[r] = guide_of_keys(guide, &view->directory->shape, columns, inside);
    }
}

void read_cut_bucket(GridCursor *cursor, const Grid *guide, size_t bucket, const ClassRange *ranges,
                     size_t count)
{
    const Grid *grid = cursor->grid;
    size_t run = SPECIAL_CLASSES + bucket;
    KeyRange keys = {grid->buckets.low[bucket], grid->buckets.high[bucket]};
    CellPlace place = {.grid = grid, .bucket_low = keys.low};
    CutBucket cut = {.ranges = ranges, .count = count};

    consult_guide(cursor, guide, keys, &cut);
    for (place.cell = grid->first_cell[run]; place.cell < grid->first_cell[run + 1]; place.cell++) {
        CHECK_FOR_INTERRUPTS();
        if (*cursor->view->reading->host->effort < 0)
            break;

        int group_class = class_of_group(&cursor->groups, packed_at(&grid->cell_group, place.cell));
        place.rows = packed_at(&grid->cell_rows, place.cell);
        if (group_class != FILTERED_OUT)
            read_cell(cursor, &cut, &place, group_class);
    }
    pfree(cut.guides);
}
