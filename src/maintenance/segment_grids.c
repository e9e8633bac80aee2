#include "maintenance/segment_grids.h"

#include "maintenance/budget.h"
#include "maintenance/sample_draw.h"
#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/zones.h"
#include "synopsis/grid/grid_counts_format.h"
#include "synopsis/grid/grid_counts_plan.h"
#include "synopsis/grid/grid_counts_start.h"

/* Grids follow a zone's clock from 1970 to 2100, and its nearest offset outside those years. */
#define LONGEST_YEAR (366 * USECS_PER_DAY)
#define ZONE_FROM (-30 * LONGEST_YEAR) /* timestamps count from 2000 */
#define ZONE_TO (100 * LONGEST_YEAR)

size_t room_for_pairs(const BuildPlan *plan, const SegmentTree *tree)
{
    /* Without pages, the size is known only from the sample, which has then seen every row. */
    double table_bytes =
        plan->pages > 0 ? plan->spec->table_bytes : guess_table_bytes((double)tree->sample.seen);

    return budget_pair_bytes(plan->spec, plan->points, table_bytes);
}

unsigned zoned_axes(const SynopsisSpec *spec)
{
    unsigned zoned = 0;

    for (int a = 0; a < list_length(spec->columns); a++) {
        const Column *column = list_nth(spec->columns, a);

        if (column->type == TIMESTAMPTZOID)
            zoned |= 1U << a;
    }
    return zoned;
}

Zone zone_of_grids(const SynopsisSpec *spec)
{
    const char *name = spec->definition.time_zone;
    const pg_tz *rules = name != NULL ? pg_tzset(name) : spec->session_zone;
    Zone zone = {.offsets = palloc0(sizeof(int64))};

    if (zoned_axes(spec) != 0 && rules != NULL)
        (void)zone_between(rules, ZONE_FROM, ZONE_TO, &zone);
    return zone;
}

static void ask_for_spellings(const BuildPlan *plan, GridCounts *counts)
{
    List *columns = columns_to_scan(plan, 0, plan->shape.columns, NIL);
    ListCell *cell;

    /* A shard may have a version that cannot note them. */
    if (scans_foreign_table(plan->scan))
        return;
    foreach (cell, columns) {
        const Column *column = lfirst(cell);

        if (spelling_of_type(column->type, column->typmod) == SPELLING_NO_VALUES)
            counts->spellings[foreach_current_index(cell)] = SPELLING_NO_VALUES;
    }
}

/*
 * Cells that could never be stored are worth counting only for the grids by fewer group columns that they add
 * up to. With at most one group column there are none, so the counts need no more cells than the bytes could
 * store.
 */
static void limit_cells(const BuildPlan *plan, const SegmentTree *tree, GridCounts *counts)
{
    if (plan->pages == 0 || plan->shape.group_columns > 1)
        return;

    size_t pair_bytes = plan->shape.axes >= FEWEST_PAIRED_AXES ? room_for_pairs(plan, tree) : 0;
    grid_counts_limit_cells(counts, budget_grid_bytes(plan->spec, plan->spec->table_bytes, 0, pair_bytes));
}

static void start_from_sample(const BuildPlan *plan, int replicate, const SegmentTree *tree,
                              GridCounts *counts)
{
    int64 pages = replicate == FULL_SCAN ? plan->pages : choose_replicate(plan, replicate).blocks;
    double rows = Max(plan->block_rows * (double)pages, (double)tree->sample.seen);

    /* A block sample's replicates are too small for pairs. */
    if (replicate == FULL_SCAN)
        check_status(pairs_plan(&plan->host, &tree->sample.rows, room_for_pairs(plan, tree), &counts->pairs),
                     "the sample");
    check_status(grid_counts_start_from_sample(&plan->host, counts, &tree->sample, rows), "the sample");
}

AggregateCall prepare_grid_counts(const BuildPlan *plan, int replicate, const SegmentTree *tree)
{
    const SynopsisSpec *spec = plan->spec;
    GridCounts counts;

    grid_counts_init(&counts, &plan->shape, zoned_axes(spec), zone_of_grids(spec), plan->grid_counts_memory);
    ask_for_spellings(plan, &counts);
    limit_cells(plan, tree, &counts);
    if (tree->layout != NULL)
        start_from_sample(plan, replicate, tree, &counts);

    return (AggregateCall){.aggregate = "kde_census",
                           .instructions = grid_counts_encode(&plan->host, &counts),
                           .columns = columns_to_scan(plan, 0, plan->shape.columns, spec->group_by)};
}

void read_grid_counts(const BuildPlan *plan, const AggregateCall *call, GridCounts *counts)
{
    /* The instructions are the counts of no rows. */
    Bytes encoded = call->result.data != NULL ? call->result : call->instructions;

    check_status(grid_counts_decode(&plan->host, encoded, counts), "the count for the grids");
    if (memcmp(&counts->shape, &plan->shape, sizeof(GridShape)) != 0)
        check_status(KDE_DAMAGED, "the count for the grids");
}

double rows_in_grid_counts(const GridCounts *counts)
{
    const CountTable *by_groups_alone = &counts->tables[0];
    double rows = 0;

    for (size_t i = 0; i < by_groups_alone->count; i++)
        rows += (double)count_cell(counts, by_groups_alone, i)->rows;
    return rows;
}
