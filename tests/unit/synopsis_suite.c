/* Seeded property tests of calibrated synopses, against sums over the rows themselves. */
#include "suites.h"

#include <float.h>

#include "synopsis/common/sorting.h"
#include "synopsis/estimates/answer.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/grid/grid_read.h"
#include "synopsis/pairs/pairs_format.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/tree_format.h"
#include "synopsis/tree/tree_selection.h"

#define TABLE_ROWS 12000
#define COLUMN_KINDS 10

typedef struct Table {
    Host host;
    Shape shape;
    Rows rows;
    Tree tree;
} Table;

static void draw_value(Random *random, int kind, double shared, size_t i, Coding *coding, Row *row, int axis)
{
    double z = 0.8 * shared + 0.6 * draw_normal(random), u = draw_uniform(random);
    double reals[] = {z,
                      exp(3 * z),
                      z * 1e-200,
                      tanh(z) * 1.7e308,
                      u < 0.97     ? 0
                      : u < 0.9985 ? exp(z)
                                   : 1000 * exp(z),
                      round(z * 100) / 100};
    int64_t integers[] = {llround(z * 20), (INT64_C(1) << 62) + llround(z * 1e4), 60000000 * (int64_t)(i / 3),
                          i == 77   ? INT64_MIN
                          : i == 99 ? INT64_MAX
                                    : llround(z * 1e6)};
    bool special = kind % 5 == 0 && draw_uniform(random) < 0.1;

    *coding = (Coding){.floating = kind < 6, .summable = true};
    row_set(row, axis,
            !special  ? CLASS_FINITE
            : u < 0.9 ? CLASS_NULL
                      : (ValueClass)(1 + i % 3),
            kind < 6 ? key_of_double(reals[kind]) : integers[kind - 6]);
}

static Table draw_table(uint64_t seed, int dims, bool grouped)
{
    Table table = {.host = test_host(NULL, 1), .shape.dims = dims};
    Random random = {seed, 0};

    table.rows = rows_reserve(&table.host, dims, TABLE_ROWS);
    for (; table.rows.count < TABLE_ROWS; table.rows.count++) {
        Row *row = row_at(&table.rows, table.rows.count);
        double shared = draw_normal(&random);
        row->group = !grouped                            ? 0
                     : table.rows.count > TABLE_ROWS - 3 ? 5
                                                         : (uint64_t)KDE_CLAMP(shared + 2, 0, 4);
        for (int a = 0; a < dims; a++)
            draw_value(&random, (int)((seed + (uint64_t)3 * a) % COLUMN_KINDS), shared, table.rows.count,
                       &table.shape.codings[a], row, a);
    }
    return table;
}

static void summarise(Table *table, TreeKind kind, bool grouped)
{
    Bytes bytes = build_bytes(&table->host, &table->shape, &table->rows, kind,
                              kind == TREE_WHOLE ? TABLE_ROWS : 1024, grouped, 1);
    CHECK_OK(tree_decode(&table->host, bytes, &table->tree));
}

static Selection draw_selection(Table *table, Random *random)
{
    static const uint32_t groups[] = {0, 1, 2, 3, 4, 5};
    Selection selection = {.tree = &table->tree};

    for (int a = 0; a < table->shape.dims; a++) {
        int64_t ends[4];
        for (int k = 0; k < 4; k++)
            ends[k] = row_at(&table->rows, (size_t)(draw_uniform(random) * TABLE_ROWS))->keys[a];
        ValueSet ranges[] = {set_of_range(&table->host, KDE_MIN(ends[0], ends[1]), KDE_MAX(ends[0], ends[1])),
                             set_of_range(&table->host, ends[2], ends[3])};
        ranges[1].specials = a > 0 ? CLASS_BIT(CLASS_NULL) : 0;
        if (a == 0 || draw_uniform(random) < 2.0 / table->shape.dims)
            box_restrict(&table->host, &selection.box, a,
                         set_unite(&table->host, ranges, draw_uniform(random) < 0.2 ? 2 : 1));
    }
    if (table->tree.group_count > 1 && draw_uniform(random) < 0.7) {
        selection.groups = &groups[(int)(draw_uniform(random) * 6)];
        selection.group_count = 1;
    }
    return selection;
}

typedef struct Truth {
    Real values[3], magnitude;
} Truth;

static Truth scan(const Table *table, const Selection *selection)
{
    Truth truth = {{0}, 0};

    for (size_t i = 0; i < table->rows.count; i++) {
        const Row *row = row_at(&table->rows, i);
        bool inside = selection->groups == NULL || row->group == selection->groups[0];
        EACH_AXIS (a, selection->box.constrained)
            inside = inside && set_holds(&selection->box.sets[a], row, a);
        Real value = inside ? raw_value(table->shape.codings[0], row->keys[0]) : 0;
        truth.values[AGGREGATE_COUNT] += inside;
        truth.values[AGGREGATE_SUM] += value;
        truth.magnitude += fabsl(value);
    }
    truth.values[AGGREGATE_AVG] = truth.values[AGGREGATE_SUM] / fmaxl(truth.values[AGGREGATE_COUNT], 1);
    return truth;
}

static Answer ask(const Table *table, const Selection *selection, Aggregate aggregate)
{
    Estimate estimate = no_estimate();

    CHECK_OK(estimate_selection(&table->host, selection, aggregate == AGGREGATE_COUNT ? NO_AXIS : 0,
                                WANT_SUM | WANT_SQUARES, &estimate));
    return answer_estimate(&estimate, aggregate, deviate_of(0.95), &(Allowance){0});
}

static void check_boxes(Table *table, uint64_t seed, int covered[3], int asked[3])
{
    Random random = {seed, 0};

    for (int query = 0; query < 60; query++) {
        Selection selection = draw_selection(table, &random);
        Truth truth = scan(table, &selection);
        for (Aggregate aggregate = 0; aggregate < (truth.values[0] > 0 ? 3 : 1); aggregate++) {
            Answer answer = ask(table, &selection, aggregate);
            Real value = truth.values[aggregate],
                 slack = aggregate == AGGREGATE_COUNT
                             ? 0
                             : 1e-11 * truth.magnitude / (aggregate == AGGREGATE_AVG ? truth.values[0] : 1);
            CHECK(answer.has_bounds && answer.at_least - slack <= value && value <= answer.at_most + slack,
                  "seed %d, query %d, aggregate %d: %Lg outside [%Lg, %Lg]", (int)seed, query, aggregate,
                  value, answer.at_least, answer.at_most);
            if (table->tree.kind == TREE_WHOLE)
                CHECK(fabsl(answer.estimate - value) <= slack, "seed %d: %Lg, not %Lg", (int)seed,
                      answer.estimate, value);
            covered[aggregate] += answer.low - slack <= value && value <= answer.high + slack;
            asked[aggregate]++;
        }
    }
}

static void bounds_hold_and_intervals_cover(void)
{
    static const int dims[] = {1, 2, 3, 1, 7};
    int covered[3] = {0}, asked[3] = {0};

    for (uint64_t seed = 0; seed < 50; seed++) {
        bool grouped = seed / 10 == 3 || seed % 7 == 6;
        Table table = draw_table(seed, seed == 49 ? KDE_MAX_DIMS : dims[seed / 10], grouped);
        summarise(&table, TREE_CELLS, grouped);
        check_boxes(&table, seed, covered, asked);
        free_everything();
    }
    for (int aggregate = 0; aggregate < 3; aggregate++)
        CHECK(covered[aggregate] >= 0.93 * asked[aggregate], "aggregate %d: %d of %d", aggregate,
              covered[aggregate], asked[aggregate]);
}

/* Every value is fenced on both sides, and the gap adds an edge to those. */
static void a_small_sample_has_room_for_all_its_edges(void)
{
    Host host = test_host(NULL, 1);
    HistogramPlan axis = {0};
    Keyed sorted[12];

    for (uint32_t i = 0; i < 12; i++)
        sorted[i] = (Keyed){10 * (int64_t)i + (i < 6 ? 0 : 1000), i};
    plan_buckets(&host, sorted, 12, 100, &axis);
    CHECK(axis.edge_count == 25 && axis.edges[12] == 555, "%zu edges", axis.edge_count);
}

static void whole_tables_are_exact(void)
{
    for (uint64_t seed = 0; seed < 12; seed++) {
        Table table = draw_table(seed, 1 + (int)seed % 3, seed % 2);
        summarise(&table, TREE_WHOLE, seed % 2);
        check_boxes(&table, seed, (int[3]){0}, (int[3]){0});
    }
}

static Answer ask_range(const Table *table, Selection selection, int64_t low, int64_t high,
                        Aggregate aggregate)
{
    selection.box.sets[0] = set_of_range(&table->host, low, high);
    return ask(table, &selection, aggregate);
}

static void check_ranges(Table *table, Random *random)
{
    Selection selection = draw_selection(table, random);
    Coding coding = table->shape.codings[0];
    KeyRange range = selection.box.sets[0].ranges[0];
    int64_t middle = key_advance(range.low, key_distance(range.low, range.high) / 2);

    if (range.low == range.high)
        return;
    Real all = ask_range(table, selection, range.low, range.high, AGGREGATE_COUNT).estimate;
    Real left = ask_range(table, selection, range.low, middle, AGGREGATE_COUNT).estimate,
         right = ask_range(table, selection, middle + 1, range.high, AGGREGATE_COUNT).estimate;
    Answer mean = ask_range(table, selection, range.low, range.high, AGGREGATE_AVG);
    CHECK(left >= 0 && right >= 0 && all <= TABLE_ROWS && left <= all + 1e-9 && right <= all + 1e-9,
          "%Lg and %Lg of %Lg", left, right, all);
    CHECK(fabsl(left + right - all) < 1e-6, "%Lg + %Lg is not %Lg", left, right, all);
    CHECK(mean.is_null || (mean.estimate >= raw_value(coding, range.low) &&
                           mean.estimate <= raw_value(coding, range.high)),
          "%Lg", mean.estimate);
}

static void counts_grow_and_add_and_averages_stay_inside(void)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        Table table = draw_table(seed, 1 + (int)seed / 10, false);
        Random random = {seed, 0};
        summarise(&table, TREE_CELLS, false);
        for (int query = 0; query < 200; query++)
            check_ranges(&table, &random);

        Selection everything = {.tree = &table.tree, .box = {1, {finite_values}}};
        Truth truth = scan(&table, &everything);
        CHECK(ask(&table, &everything, AGGREGATE_COUNT).estimate == truth.values[AGGREGATE_COUNT], "seed %d",
              (int)seed);
        CHECK(fabsl(ask(&table, &everything, AGGREGATE_SUM).estimate - truth.values[AGGREGATE_SUM]) <=
                  1e-14 * truth.magnitude,
              "seed %d", (int)seed);
        free_everything();
    }
}

static double mean_error_as_built(Table *table)
{
    Random random = {5, 0};
    double total = 0;

    for (int query = 0; query < 200; query++) {
        Selection selection = draw_selection(table, &random);
        total += (double)fabsl(ask(table, &selection, AGGREGATE_COUNT).estimate -
                               scan(table, &selection).values[AGGREGATE_COUNT]) /
                 200;
    }
    return total;
}

static void pairs_sharpen_a_wide_tree(void)
{
    double alone = 0, with_pairs = 0;
    int covered[3] = {0}, asked[3] = {0};

    for (uint64_t seed = 0; seed < COLUMN_KINDS; seed++) {
        Table table = draw_table(seed, 6, false);
        Pairs pairs;
        summarise(&table, TREE_CELLS, false);
        alone += mean_error_as_built(&table);
        CHECK_OK(pairs_decode(&table.host, build_pairs(&table.host, &table.rows, 40000), 6, &pairs));
        table.tree.pairs = &pairs;
        with_pairs += mean_error_as_built(&table);
        check_boxes(&table, seed, covered, asked);
        free_everything();
    }
    CHECK(with_pairs < 0.7 * alone, "mean errors of %g rows, and %g without", with_pairs, alone);
    for (int aggregate = 0; aggregate < 3; aggregate++)
        CHECK(covered[aggregate] >= 0.93 * asked[aggregate], "aggregate %d: %d of %d", aggregate,
              covered[aggregate], asked[aggregate]);
}

static double mean_error(Table *table)
{
    summarise(table, TREE_CELLS, false);
    return mean_error_as_built(table);
}

static void shifting_and_scaling_keep_the_accuracy(void)
{
    Table integers = draw_table(7, 1, false), reals = draw_table(1, 1, false);
    double before[] = {mean_error(&integers), mean_error(&reals)};

    for (size_t i = 0; i < TABLE_ROWS; i++) {
        int64_t *integer = row_at(&integers.rows, i)->keys, *real = row_at(&reals.rows, i)->keys;
        *integer = (*integer - (INT64_C(1) << 62)) * 1000;
        *real = key_of_double(double_of_key(*real) * 1e250);
    }
    CHECK(before[0] > 0 && close_to(mean_error(&integers), before[0], 0.02), "integers: %g before",
          before[0]);
    CHECK(before[1] > 0 && close_to(mean_error(&reals), before[1], 0.02), "floats: %g before", before[1]);
}

static void workers_do_not_change_the_bytes(void)
{
    for (uint64_t seed = 0; seed < COLUMN_KINDS; seed++) {
        Table table = draw_table(seed, 1 + (int)seed % 3, seed % 2);
        Bytes one = build_bytes(&table.host, &table.shape, &table.rows, TREE_CELLS, 512, seed % 2, 1);
        Bytes many = build_bytes(&table.host, &table.shape, &table.rows, TREE_CELLS, 512, seed % 2, 5);
        CHECK(one.size == many.size && memcmp(one.data, many.data, one.size) == 0, "seed %d", (int)seed);
        one = build_grids(&table.host, &table.shape, &table.rows, 20000, 1);
        many = build_grids(&table.host, &table.shape, &table.rows, 20000, 5);
        CHECK(one.size == many.size && memcmp(one.data, many.data, one.size) == 0, "grids, seed %d",
              (int)seed);
    }
}

static void check_bucket(const Table *table, const Grid *grid, size_t bucket)
{
    Coding coding = table->shape.codings[1];
    Totals totals = no_totals();
    Real values = 0, sum = 0, magnitude = 0;

    for (size_t cell = grid->first_cell[SPECIAL_CLASSES + bucket];
         cell < grid->first_cell[SPECIAL_CLASSES + bucket + 1]; cell++)
        totals_add_cell(
            &totals, &(CellPlace){grid, cell, packed_at(&grid->cell_rows, cell), grid->buckets.low[bucket]},
            1, coding, WANT_SUM | WANT_RANGE);
    for (size_t i = 0; i < table->rows.count; i++) {
        const Row *row = row_at(&table->rows, i);
        if (row_class(row, 0) != CLASS_FINITE || row->keys[0] < grid->buckets.low[bucket] ||
            row->keys[0] > grid->buckets.high[bucket])
            continue;
        Real value = row_class(row, 1) == CLASS_FINITE ? raw_value(coding, row->keys[1]) : 0;
        values += row_class(row, 1) != CLASS_NULL;
        sum += value;
        magnitude += fabsl(value);
    }
    Real allowed = 1e-14 * magnitude;
    if (totals.wear > 0 && has_finite_range(&totals))
        allowed += totals.wear * DBL_EPSILON *
                   fmaxl(fabsl(raw_value(coding, totals.low)), fabsl(raw_value(coding, totals.high)));
    CHECK(totals.values == values && fabsl(totals_sum(&totals, coding) - sum) <= allowed,
          "bucket %zu: %g values add up to %Lg, not %Lg to %Lg", bucket, totals.values,
          totals_sum(&totals, coding), values, sum);
}

static Rows rows_from(const Rows *all, size_t first, size_t count)
{
    Rows part = *all;

    part.bytes = (char *)row_at(all, first);
    part.count = count;
    return part;
}

/* Returns how many buckets it has checked. */
static size_t check_grids(const Table *table, Bytes bytes)
{
    size_t checked = 0;
    Directory directory;
    Grid grid;

    CHECK_OK(directory_decode(&table->host, bytes, bytes.size, &directory));
    for (const GridEntry *entry = directory.grids; entry < directory.grids + directory.grid_count; entry++) {
        uint64_t rows = 0;

        CHECK_OK(grid_decode(&table->host, part_of_segment(bytes, entry->offset, entry->size),
                             grid_context(&directory), entry, &grid));
        for (size_t cell = 0; cell < grid_cell_count(&grid); cell++)
            rows += packed_at(&grid.cell_rows, cell);
        CHECK(rows == table->rows.count, "%zu rows", (size_t)rows);
        for (size_t bucket = 0; grid.axis != NO_AXIS && bucket < grid.buckets.count; bucket++, checked++)
            check_bucket(table, &grid, bucket);
    }
    return checked;
}

static void grids_hold_exact_totals_within_their_budget(void)
{
    size_t checked = 0;

    for (uint64_t seed = 0; seed < COLUMN_KINDS; seed++) {
        Table table = draw_table(seed, 2, true);
        Bytes bytes = build_grids(&table.host, &table.shape, &table.rows, 8000, 2);
        Directory directory;
        CHECK_OK(directory_decode(&table.host, bytes, bytes.size, &directory));
        CHECK(bytes.size - directory.tree_offset <= 8000, "seed %d: %zu bytes", (int)seed, bytes.size);
        checked += check_grids(&table, bytes);
        free_everything();
    }
    CHECK(checked > 500, "%zu buckets", checked);
}

/* A window of rows moves through the table. Its last rows bring a new group. */
static void folded_grids_hold_the_totals_of_the_rows_that_are_left(void)
{
    const size_t step = TABLE_ROWS / 8;
    size_t checked = 0;

    for (uint64_t seed = 0; seed < COLUMN_KINDS; seed++) {
        Table table = draw_table(seed, 2, true);
        Rows all = table.rows;

        table.rows.count = TABLE_ROWS / 2;
        Bytes bytes = build_grids(&table.host, &table.shape, &table.rows, 8000, 1);
        for (size_t first = 0; first < TABLE_ROWS / 2; first += step) {
            Rows gone = rows_from(&all, first, step), come = rows_from(&all, first + TABLE_ROWS / 2, step);

            bytes = fold_grids(&table.host, bytes, &gone, &come);
            table.rows = rows_from(&all, first + step, TABLE_ROWS / 2);
            checked += check_grids(&table, bytes);
        }
        free_everything();
    }
    CHECK(checked > 2000, "%zu buckets", checked);
}

static void any_changed_byte_is_rejected(void)
{
    Table table = draw_table(6, 2, true);
    Bytes bytes = build_bytes(&table.host, &table.shape, &table.rows, TREE_CELLS, 64, true, 1);
    uint8_t *data = (uint8_t *)bytes.data;

    for (size_t at = 0; at < bytes.size; at++) {
        data[at] ^= 0x10;
        CHECK(tree_decode(&table.host, bytes, &table.tree) == (at == 4 ? KDE_NEWER_FORMAT : KDE_DAMAGED),
              "byte %zu", at);
        data[at] ^= 0x10;
        CHECK(tree_decode(&table.host, (Bytes){data, at}, &table.tree) == KDE_DAMAGED, "length %zu", at);
    }
}

void run_synopsis_suite(void)
{
    RUN(bounds_hold_and_intervals_cover);
    RUN(a_small_sample_has_room_for_all_its_edges);
    RUN(whole_tables_are_exact);
    RUN(counts_grow_and_add_and_averages_stay_inside);
    RUN(pairs_sharpen_a_wide_tree);
    RUN(shifting_and_scaling_keep_the_accuracy);
    RUN(workers_do_not_change_the_bytes);
    RUN(grids_hold_exact_totals_within_their_budget);
    RUN(folded_grids_hold_the_totals_of_the_rows_that_are_left);
    RUN(any_changed_byte_is_rejected);
}
