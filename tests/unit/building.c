/* A build without a server, for the test programs. */
#include "harness.h"

#include "synopsis/grid/grid_choice.h"
#include "synopsis/grid/grid_counts_format.h"
#include "synopsis/grid/grid_counts_plan.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/segment/segment_assembly.h"
#include "synopsis/segment/segment_fold.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/layout_format.h"
#include "synopsis/tree/layout_plan.h"
#include "synopsis/tree/tree_bandwidth.h"
#include "synopsis/tree/tree_collector.h"
#include "synopsis/tree/tree_counts_format.h"
#include "synopsis/tree/tree_format.h"

#define GRID_COUNTS_MEMORY 400000

Bytes last_encoded[256];

static void copy_row(const Host *host, Labels *labels, const Row *from, Row *to, int dims)
{
    uint8_t label = (uint8_t)from->group;

    memcpy(to, from, row_bytes(dims));
    to->group = labels_intern(host, labels, (Bytes){&label, 1});
}

static TreeCounts scan_rows(const Host *host, const TreeLayout *planned, const Rows *rows, int worker,
                            int workers)
{
    TreeCounts counts = tree_counts_create(host, planned), received;
    Collector *collector = collector_create(host, planned, &counts);

    for (size_t i = 0; i < rows->count; i++)
        if (i / 100 % workers == (size_t)worker)
            copy_row(host, &counts.labels, row_at(rows, i), collector_next_row(collector), rows->dims);
    collector_finish(collector);
    CHECK_OK(tree_counts_decode(host, last_encoded[CONTENT_TREE_COUNTS] = tree_counts_encode(host, &counts),
                                &received));
    return received;
}

Bytes build_bytes(const Host *host, const Shape *shape, const Rows *rows, TreeKind kind, size_t sample_size,
                  bool grouped, int workers)
{
    Sample sample = sample_create(shape, kind == TREE_CELLS ? 4 * sample_size : sample_size, 7);
    Row *row = (Row *)KDE_NEW(host, char, row_bytes(rows->dims));
    TreeLayout layout, sent;
    Bandwidth bandwidth;
    BuiltTree built;

    /* The sample skips the last rows, as a sample of blocks may. */
    for (size_t i = 0; i < rows->count - (kind == TREE_CELLS ? rows->count / 50 : 0); i++) {
        copy_row(host, &sample.labels, row_at(rows, i), row, rows->dims);
        sample_add(host, &sample, row);
    }
    CHECK_OK(sample_decode(host, last_encoded[CONTENT_SAMPLE] = sample_encode(host, &sample), &sample));
    CHECK_OK(choose_bandwidth(host, &sample, METHOD_PLUGIN, sample_size, &bandwidth, &(Remarks){0}));
    if (kind != TREE_CELLS) {
        CHECK_OK(build_from_sample(host, &sample, kind, grouped, &bandwidth, &built));
    } else {
        CHECK_OK(layout_plan(host, &sample, sample_size, grouped, &layout));
        CHECK_OK(layout_decode(host, last_encoded[CONTENT_LAYOUT] = layout_encode(host, &layout), &sent));
        TreeCounts counts = scan_rows(host, &sent, rows, workers - 1, workers);
        for (int worker = 0; worker < workers - 1; worker++) {
            TreeCounts other = scan_rows(host, &sent, rows, worker, workers);
            CHECK_OK(tree_counts_merge(host, &counts, &other));
        }
        CHECK_OK(build_from_tree_counts(host, &layout, &counts, &bandwidth, &built));
    }
    return last_encoded[CONTENT_TREE] = tree_encode(host, &built.tree);
}

static uint32_t label_group(const Host *host, Labels *labels, uint64_t group)
{
    uint8_t label[] = {(uint8_t)('a' + group), 0};

    return labels_intern(host, labels, (Bytes){label, sizeof label});
}

static GridRow grid_row(const Host *host, Labels *labels, const Rows *rows, size_t index)
{
    const Row *row = row_at(rows, index);
    GridRow counted = {.group = label_group(host, labels, row->group)};

    for (int c = 0; c < rows->dims; c++) {
        counted.classes[c] = row_class(row, c);
        counted.keys[c] = row->keys[c];
    }
    return counted;
}

static GridCounts *count_rows(const Host *host, const GridShape *shape, const Rows *rows, int worker,
                              int workers)
{
    GridCounts *counts = KDE_NEW(host, GridCounts, 1);

    grid_counts_init(counts, shape, 0, (Zone){.offsets = KDE_NEW(host, int64_t, 1)}, GRID_COUNTS_MEMORY);
    for (size_t i = 0; i < rows->count; i++) {
        if (i / 100 % workers != (size_t)worker)
            continue;
        GridRow counted = grid_row(host, &counts->labels, rows, i);
        grid_counts_add(host, counts, &counted);
    }
    CHECK_OK(grid_counts_decode(host, last_encoded[CONTENT_GRID_COUNTS] = grid_counts_encode(host, counts),
                                counts));
    return counts;
}

Bytes build_grids(const Host *host, const Shape *shape, const Rows *rows, size_t grid_bytes, int workers)
{
    GridShape columns = {.axes = 1, .columns = shape->dims, .group_columns = 1};
    Dictionaries dictionaries;
    Bytes content = {0};

    memcpy(columns.codings, shape->codings, sizeof(Coding) * shape->dims);
    GridCounts *counts = count_rows(host, &columns, rows, workers - 1, workers);
    for (int worker = 0; worker < workers - 1; worker++)
        CHECK_OK(grid_counts_merge(host, counts, count_rows(host, &columns, rows, worker, workers)));
    CHECK_OK(dictionaries_of_labels(host, 1, NULL, 0, &counts->labels, &dictionaries));
    SegmentParts parts = {
        .format = FORMAT_VERSION, .counts = counts, .sampling.weight = 1, .grid_bytes = grid_bytes};
    CHECK_OK(assemble_segment(host, &parts, &dictionaries, &content));
    return content;
}

static void change_rows(const Host *host, const Rows *rows, int times, ChangedRows *changed)
{
    for (size_t i = 0; i < rows->count; i++) {
        GridRow row = grid_row(host, &changed->groups, rows, i);

        change_row(host, changed, &row, times);
    }
}

Bytes fold_grids(const Host *host, Bytes content, const Rows *gone, const Rows *come)
{
    ChangedRows changed = {.columns = gone->dims};
    Dictionaries dictionaries = {.columns = 1};
    FoldedSegment folded = {0};
    Directory directory;

    CHECK_OK(directory_decode(host, content, content.size, &directory));
    for (size_t group = 0; group < directory.dictionary_sizes[0]; group++)
        (void)label_group(host, &dictionaries.values[0], group);
    change_rows(host, gone, -1, &changed);
    change_rows(host, come, 1, &changed);

    SegmentFold fold = {.content = content,
                        .rows = &changed,
                        .spellings = directory.spellings,
                        .dictionaries = &dictionaries};
    CHECK_OK(fold_into_segment(host, &fold, &folded));
    return folded.content;
}

Bytes build_pairs(const Host *host, const Rows *rows, size_t bytes)
{
    ValueClass classes[KDE_MAX_DIMS];
    Pairs pairs;

    CHECK_OK(pairs_plan(host, rows, bytes, &pairs));
    for (size_t i = 0; i < rows->count; i++) {
        for (int a = 0; a < rows->dims; a++)
            classes[a] = row_class(row_at(rows, i), a);
        pairs_add(host, &pairs, classes, row_at(rows, i)->keys);
    }
    pairs_flush(&pairs);
    return pairs_finish(host, &pairs, rows, bytes);
}
