/* A build without a server, for the test programs. */
#include "harness.h"

#include "synopsis/grid/grid_choice.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/tree/tree_scan.h"

#define CENSUS_MEMORY 400000

Bytes last_encoded[256];

static void copy_row(const Host *host, Labels *labels, const Row *from, Row *to, int dims)
{
    uint8_t label = (uint8_t)from->group;

    memcpy(to, from, row_bytes(dims));
    to->group = labels_intern(host, labels, (Bytes){&label, 1});
}

static Summary scan_rows(const Host *host, const Layout *planned, const Rows *rows, int worker, int workers)
{
    Summary summary = summary_create(host, planned), received;
    Collector *collector = collector_create(host, planned, &summary);

    for (size_t i = 0; i < rows->count; i++)
        if (i / 100 % workers == (size_t)worker)
            copy_row(host, &summary.labels, row_at(rows, i), collector_next_row(collector), rows->dims);
    collector_finish(collector);
    CHECK_OK(summary_decode(host, last_encoded[CONTENT_SUMMARY] = summary_encode(host, &summary), &received));
    return received;
}

Bytes build_bytes(const Host *host, const Shape *shape, const Rows *rows, SynopsisKind kind,
                  size_t sample_size, bool grouped, int workers)
{
    Sample pilot = sample_create(shape, kind == SYNOPSIS_CELLS ? 4 * sample_size : sample_size, 7);
    Row *row = (Row *)KDE_NEW(host, char, row_bytes(rows->dims));
    Layout layout, sent;
    Bandwidth bandwidth;
    Built built;

    /* The pilot skips the last rows, as a sample of blocks may. */
    for (size_t i = 0; i < rows->count - (kind == SYNOPSIS_CELLS ? rows->count / 50 : 0); i++) {
        copy_row(host, &pilot.labels, row_at(rows, i), row, rows->dims);
        sample_add(host, &pilot, row);
    }
    CHECK_OK(sample_decode(host, last_encoded[CONTENT_SAMPLE] = sample_encode(host, &pilot), &pilot));
    CHECK_OK(choose_bandwidth(host, &pilot, METHOD_PLUGIN, sample_size, &bandwidth, &(Remarks){0}));
    if (kind != SYNOPSIS_CELLS) {
        CHECK_OK(build_from_sample(host, &pilot, kind, grouped, &bandwidth, &built));
    } else {
        CHECK_OK(layout_plan(host, &pilot, sample_size, grouped, &layout));
        CHECK_OK(layout_decode(host, last_encoded[CONTENT_LAYOUT] = layout_encode(host, &layout), &sent));
        Summary summary = scan_rows(host, &sent, rows, workers - 1, workers);
        for (int worker = 0; worker < workers - 1; worker++) {
            Summary other = scan_rows(host, &sent, rows, worker, workers);
            CHECK_OK(summary_merge(host, &summary, &other));
        }
        CHECK_OK(build_from_summary(host, &layout, &summary, &bandwidth, &built));
    }
    return last_encoded[CONTENT_SYNOPSIS] = synopsis_encode(host, &built.synopsis);
}

static Census *count_rows(const Host *host, const GridShape *shape, const Rows *rows, int worker, int workers)
{
    Census *census = KDE_NEW(host, Census, 1);

    census_init(census, shape, 0, (Zone){.offsets = KDE_NEW(host, int64_t, 1)}, CENSUS_MEMORY);
    for (size_t i = 0; i < rows->count; i++) {
        if (i / 100 % workers != (size_t)worker)
            continue;
        const Row *row = row_at(rows, i);
        uint8_t label[] = {(uint8_t)('a' + row->group), 0};
        CensusRow counted = {.group = labels_intern(host, &census->labels, (Bytes){label, sizeof label})};
        for (int c = 0; c < shape->columns; c++) {
            counted.classes[c] = row_class(row, c);
            counted.keys[c] = row->keys[c];
        }
        census_add(host, census, &counted);
    }
    CHECK_OK(census_decode(host, last_encoded[CONTENT_CENSUS] = census_encode(host, census), census));
    return census;
}

Bytes build_grids(const Host *host, const Shape *shape, const Rows *rows, size_t grid_bytes, int workers)
{
    GridShape columns = {.axes = 1, .columns = shape->dims, .group_columns = 1};
    Dictionaries dictionaries;
    Bytes content = {0};

    memcpy(columns.codings, shape->codings, sizeof(Coding) * shape->dims);
    Census *census = count_rows(host, &columns, rows, workers - 1, workers);
    for (int worker = 0; worker < workers - 1; worker++)
        CHECK_OK(census_merge(host, census, count_rows(host, &columns, rows, worker, workers)));
    CHECK_OK(dictionaries_of_labels(host, 1, NULL, 0, &census->labels, &dictionaries));
    SegmentParts parts = {
        .format = FORMAT_VERSION, .census = census, .sampling.weight = 1, .grid_bytes = grid_bytes};
    CHECK_OK(assemble_segment(host, &parts, &dictionaries, &content));
    return content;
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
