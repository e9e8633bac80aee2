/*
 * A libFuzzer target for the decoder that CONTENT names. The checksum is made good, so that mutations reach
 * the parser, and whatever is accepted is then used as the server would use it.
 */
#include <stdlib.h>

#include "harness.h"
#include "synopsis/estimates/answer.h"
#include "synopsis/grid/grid_choice.h"
#include "synopsis/grid/grid_counts_format.h"
#include "synopsis/grid/grid_estimate.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/grid/grid_read.h"
#include "synopsis/pairs/pairs_format.h"
#include "synopsis/segment/segment_assembly.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/layout_format.h"
#include "synopsis/tree/layout_plan.h"
#include "synopsis/tree/tree_bandwidth.h"
#include "synopsis/tree/tree_collector.h"
#include "synopsis/tree/tree_counts_format.h"
#include "synopsis/tree/tree_format.h"
#include "synopsis/tree/tree_quantile.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void use_tree_with_pairs(const Host *host, Bytes bytes, const Pairs *pairs)
{
    Tree tree;
    Answer answer;

    if (tree_decode(host, bytes, &tree) != KDE_OK)
        return;
    tree.pairs = pairs;
    for (int query = 0; query < 4; query++) {
        AxisSelection asked = {.selection.tree = &tree, .axis = query % tree.shape.dims};
        const AxisSelection *boxes[] = {&asked};
        Estimate estimate;
        for (int a = 0; a < KDE_MIN(tree.shape.dims, query); a++) {
            int64_t low = tree.extents[a].low, high = tree.extents[a].high,
                    third = key_advance(low, key_distance(low, high) / 3);
            ValueSet set = low <= high
                               ? set_of_range(host, third, key_advance(third, key_distance(low, high) / 2))
                               : finite_values;
            if (tree.kind == TREE_TEXTBOOK)
                set = set_of_range(host, key_of_double(-1), key_of_double(3));
            set.specials = query % 2 ? SPECIAL_BITS : 0;
            box_restrict(host, &asked.selection.box, a, set);
        }
        if (estimate_selection(host, &asked.selection, asked.axis, WANT_SUM | WANT_SQUARES, &estimate) ==
            KDE_OK)
            (void)answer_estimate(&estimate, (Aggregate)(query % 3), 2, &(Allowance){0});
        if (query == 0)
            (void)answer_quantile(host, &(Distribution){.boxes = boxes, .box_count = 1}, 0.3, false, 2,
                                  &answer, &(Neighbours){0});
    }
}

static void use_tree(const Host *host, Bytes bytes)
{
    use_tree_with_pairs(host, bytes, NULL);
}

static void use_sample(const Host *host, Bytes bytes)
{
    Bandwidth bandwidth;
    Sample sample;
    TreeLayout layout;
    BuiltTree built;

    if (sample_decode(host, bytes, &sample) != KDE_OK ||
        choose_bandwidth(host, &sample, METHOD_NORMAL, 64, &bandwidth, &(Remarks){0}) != KDE_OK)
        return;
    (void)layout_plan(host, &sample, 64, true, &layout);
    if (build_from_sample(host, &sample, TREE_WHOLE, sample.labels.count > 1, &bandwidth, &built) == KDE_OK)
        use_tree(host, tree_encode(host, &built.tree));
}

static void use_layout(const Host *host, Bytes bytes)
{
    TreeLayout layout;

    if (layout_decode(host, bytes, &layout) != KDE_OK)
        return;
    TreeCounts counts = tree_counts_create(host, &layout);
    Collector *collector = collector_create(host, &layout, &counts);
    for (uint64_t i = 0; i < 200; i++) {
        uint8_t label = i % 7;
        Row *row = collector_next_row(collector);
        row->group = labels_intern(host, &counts.labels, (Bytes){&label, 1});
        for (int a = 0; a < layout.shape.dims; a++)
            row_set(row, a, i % 9 < SPECIAL_CLASSES ? (ValueClass)(i % 9) : CLASS_FINITE,
                    ((int64_t)random_at(a, i) >> (1 + i % 63)));
    }
    collector_finish(collector);
    (void)tree_counts_encode(host, &counts);
}

static void use_cell(const Grid *grid, const GridShape *shape, size_t bucket, size_t cell)
{
    CellPlace place = {grid, cell, packed_at(&grid->cell_rows, cell), grid->buckets.low[bucket]};
    Guide guide = guide_of_keys(grid, shape, 1, (KeyRange){place.bucket_low, place.bucket_low});

    for (int c = 0; c < shape->columns; c++) {
        Totals totals = no_totals();
        totals_add_cell(&totals, &place, c, shape->codings[c], WANT_SUM | WANT_RANGE | WANT_SQUARES);
        Estimate estimate = estimate_part_column(&(CellPart){(double)place.rows, 0.3, 1, 0, &guide, &guide},
                                                 &totals, shape->codings[c], c, c == grid->axis);
        (void)answer_estimate(&estimate, AGGREGATE_AVG, 2, &(Allowance){0});
    }
}

static void use_grid_of(const Host *host, Bytes bytes, const Directory *directory, const GridEntry *entry)
{
    Grid grid;

    if (grid_decode(host, bytes, grid_context(directory), entry, &grid) != KDE_OK || grid.axis == NO_AXIS)
        return;
    for (size_t bucket = 0; bucket < grid.buckets.count; bucket++)
        for (size_t cell = grid.first_cell[SPECIAL_CLASSES + bucket];
             cell < grid.first_cell[SPECIAL_CLASSES + bucket + 1]; cell++)
            use_cell(&grid, &directory->shape, bucket, cell);
}

/* A grid means nothing without its directory, so it is read under each of the examples'. */
static void use_grid(const Host *host, Bytes bytes)
{
    Directory directory = {
        .shape = {1, 1, 1, {{.summable = true}, {.floating = true, .summable = true}, {.scale = 6}}},
        .dictionary_sizes = {3}};

    for (; directory.shape.columns <= 3; directory.shape.columns++)
        for (unsigned mask = 0; mask < 2; mask++)
            use_grid_of(host, bytes, &directory, &(GridEntry){.group_mask = mask});
}

static void use_directory(const Host *host, Bytes bytes)
{
    uint8_t *data = KDE_NEW(host, uint8_t, PREAMBLE_BYTES + bytes.size);
    Directory directory;

    memcpy(data + PREAMBLE_BYTES, bytes.data, bytes.size);
    for (int format = FIRST_FORMAT_WITH_GRIDS; format <= FORMAT_VERSION; format++) {
        const uint8_t preamble[PREAMBLE_BYTES] = {
            'K', 'D', 'E', 'S', (uint8_t)format, (uint8_t)bytes.size, (uint8_t)(bytes.size >> 8)};
        memcpy(data, preamble, PREAMBLE_BYTES);
        (void)directory_decode(host, (Bytes){data, PREAMBLE_BYTES + bytes.size}, 0, &directory);
    }
}

static void use_grid_counts(const Host *host, Bytes bytes)
{
    GridCounts *counts = KDE_NEW(host, GridCounts, 2);
    SegmentParts parts = {
        .format = FORMAT_VERSION, .counts = counts, .sampling.weight = 1, .grid_bytes = 2000};
    Dictionaries dictionaries;
    Directory directory;
    Bytes content;

    if (grid_counts_decode(host, bytes, counts) != KDE_OK ||
        grid_counts_decode(host, bytes, counts + 1) != KDE_OK ||
        grid_counts_merge(host, counts + 1, counts) != KDE_OK ||
        dictionaries_of_labels(host, counts->shape.group_columns, NULL, 0, &counts->labels, &dictionaries) !=
            KDE_OK ||
        assemble_segment(host, &parts, &dictionaries, &content) != KDE_OK ||
        directory_decode(host, content, content.size, &directory) != KDE_OK)
        return;
    for (const GridEntry *entry = directory.grids; entry < directory.grids + directory.grid_count; entry++)
        use_grid_of(host, (Bytes){content.data + entry->offset, entry->size}, &directory, entry);
}

static void build_grid_example(const Host *host, const Shape *shape, const Rows *rows)
{
    Bytes content = build_grids(host, shape, rows, 2000, 1);
    Directory directory;

    if (directory_decode(host, content, content.size, &directory) != KDE_OK)
        abort();
    const GridEntry *largest = &directory.grids[directory.grid_count - 1];
    last_encoded[CONTENT_DIRECTORY] =
        (Bytes){content.data + PREAMBLE_BYTES, directory.tree_offset - PREAMBLE_BYTES};
    last_encoded[CONTENT_GRID] = (Bytes){content.data + largest->offset, largest->size};
}

/* A small build that leaves a sample of each format in last_encoded. */
static void build_example(const Host *host, int dims, TreeKind kind)
{
    Shape shape = {dims, {{.summable = true}, {.floating = true, .summable = true}, {.scale = 6}}};
    Rows rows = rows_reserve(host, dims, 300);
    Random random = {1, 0};

    for (; rows.count < (kind == TREE_CELLS ? 300 : 20); rows.count++) {
        Row *row = row_at(&rows, rows.count);
        row->group = dims > 1 ? rows.count / 148 : 0;
        for (int a = 0; a < dims; a++)
            row_set(row, a, rows.count % 31 == 5 ? (ValueClass)((rows.count + a) % 4) : CLASS_FINITE,
                    a == 1 ? key_of_double(draw_normal(&random)) : llround(50 * draw_normal(&random)));
    }
    if (CONTENT == CONTENT_GRID_COUNTS || CONTENT == CONTENT_DIRECTORY || CONTENT == CONTENT_GRID)
        build_grid_example(host, &shape, &rows);
    else
        (void)build_bytes(host, &shape, &rows, kind, 32, dims > 1, 1);
}

/* Returns the tree, and leaves its pairs in last_encoded. */
static Bytes build_wide_example(const Host *host)
{
    Shape shape = {FEWEST_PAIRED_AXES, {{.summable = true}, {.summable = true}, {.summable = true}}};
    Rows rows = rows_reserve(host, shape.dims, 500);

    for (; rows.count < 500; rows.count++)
        for (int a = 0; a < shape.dims; a++)
            row_set(row_at(&rows, rows.count), a, CLASS_FINITE, (int64_t)(random_at(a, rows.count) % 12));
    last_encoded[CONTENT_PAIRS] = build_pairs(host, &rows, 10000);
    return build_bytes(host, &shape, &rows, TREE_CELLS, 16, false, 1);
}

static void use_pairs(const Host *host, Bytes bytes)
{
    Pairs pairs;

    if (pairs_decode(host, bytes, FEWEST_PAIRED_AXES, &pairs) == KDE_OK)
        use_tree_with_pairs(host, build_wide_example(host), &pairs);
}

static void use_tree_counts(const Host *host, Bytes bytes)
{
    TreeCounts counts, other;
    Sample sample;
    TreeLayout layout;
    BuiltTree built;

    if (tree_counts_decode(host, bytes, &counts) != KDE_OK ||
        tree_counts_decode(host, bytes, &other) != KDE_OK)
        return;
    (void)tree_counts_merge(host, &other, &counts);
    if (counts.shape.dims > 3)
        return;
    build_example(host, counts.shape.dims, TREE_CELLS);
    Bandwidth bandwidth = {.dims = counts.shape.dims};
    if (sample_decode(host, last_encoded[CONTENT_SAMPLE], &sample) == KDE_OK &&
        layout_plan(host, &sample, 32, counts.shape.dims > 1, &layout) == KDE_OK &&
        build_from_tree_counts(host, &layout, &counts, &bandwidth, &built) == KDE_OK)
        use_tree(host, tree_encode(host, &built.tree));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const users[])(const Host *, Bytes) = {[CONTENT_TREE] = use_tree,
                                                         [CONTENT_SAMPLE] = use_sample,
                                                         [CONTENT_LAYOUT] = use_layout,
                                                         [CONTENT_TREE_COUNTS] = use_tree_counts,
                                                         [CONTENT_GRID_COUNTS] = use_grid_counts,
                                                         [CONTENT_DIRECTORY] = use_directory,
                                                         [CONTENT_GRID] = use_grid,
                                                         [CONTENT_PAIRS] = use_pairs};
    Host host = test_host(NULL, 1);
    uint8_t *sealed = memcpy(KDE_NEW(&host, uint8_t, size + 8), data, size);
    uint64_t sum = checksum(data, size);

    for (int k = 0; k < 8; k++)
        sealed[size + k] = (uint8_t)(sum >> (8 * k));
    users[CONTENT](&host, (Bytes){sealed, size + 8});
    free_everything();
    return 0;
}

/* Writes the starting corpus into the directory that is the last argument. */
int LLVMFuzzerInitialize(const int *count, char ***arguments);
int LLVMFuzzerInitialize(const int *count, char ***arguments)
{
    Host host = test_host(NULL, 1);
    char path[4096];

    for (int example = 0; example < 9; example++) {
        if (CONTENT == CONTENT_PAIRS)
            (void)build_wide_example(&host);
        else
            build_example(&host, 1 + example / 3, (TreeKind)(example % 3));
        (void)snprintf(path, sizeof path, "%s/example-%d", (*arguments)[*count - 1], example);
        FILE *file = fopen(path, "wb");
        if (file != NULL &&
            (fwrite(last_encoded[CONTENT].data, last_encoded[CONTENT].size - 8, 1, file) != 1 ||
             fclose(file) != 0))
            abort();
    }
    free_everything();
    return 0;
}
