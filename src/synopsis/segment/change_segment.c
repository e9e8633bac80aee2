#include "synopsis/segment/change_segment.h"

#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/layout_plan.h"
#include "synopsis/tree/tree_build.h"
#include "synopsis/tree/tree_collector.h"
#include "synopsis/tree/tree_format.h"

/* How many rows of the segment this changed row stands for. */
static int64_t times_in_segment(const ChangeSpec *spec, size_t index)
{
    return spec->is_gone ? -spec->rows->times[index] : spec->rows->times[index];
}

/* Its group becomes an index into `labels`. */
static void fill_row(const Host *host, const ChangedRows *rows, size_t index, Labels *labels, Row *row)
{
    row->specials = 0;
    row->group = labels_intern(host, labels, rows->groups.items[changed_group(rows, index)]);
    for (int c = 0; c < rows->columns; c++)
        row_set(row, c, changed_class(rows, index, c), changed_key(rows, index, c));
}

static Sample sample_of_rows(const Host *host, const ChangeSpec *spec, uint64_t limit)
{
    Shape shape = {.dims = spec->rows->columns};

    memcpy(shape.codings, spec->table->shape.codings, sizeof(Coding) * shape.dims);
    Sample sample = sample_create(&shape, limit, spec->seed);
    Row *row = (Row *)KDE_NEW(host, char, row_bytes(shape.dims));

    for (size_t i = 0; i < distinct_rows(spec->rows); i++) {
        if (times_in_segment(spec, i) > 0)
            fill_row(host, spec->rows, i, &sample.labels, row);
        for (int64_t copy = 0; copy < times_in_segment(spec, i); copy++)
            sample_add(host, &sample, row);
    }
    return sample;
}

/* It is made joint even of one column, so that the next fold finds its rows as rows. */
static KdeStatus keep_every_row(const Host *host, const ChangeSpec *spec, BuiltTree *built)
{
    Sample sample = sample_of_rows(host, spec, UINT64_MAX);
    Bandwidth none = {.dims = sample.shape.dims};

    return build_from_sample(host, &sample, TREE_WHOLE, true, &none, built);
}

static KdeStatus count_into_cells(const Host *host, const ChangeSpec *spec, BuiltTree *built)
{
    Sample sample = sample_of_rows(host, spec, spec->sample_rows);
    TreeLayout *layout = KDE_NEW(host, TreeLayout, 1);

    KDE_TRY(layout_plan(host, &sample, spec->points, spec->has_groups, layout));
    TreeCounts counts = tree_counts_create(host, layout);
    Collector *collector = collector_create(host, layout, &counts);

    for (size_t i = 0; i < distinct_rows(spec->rows); i++)
        for (int64_t copy = 0; copy < times_in_segment(spec, i); copy++)
            fill_row(host, spec->rows, i, &counts.labels, collector_next_row(collector));
    collector_finish(collector);
    return build_from_tree_counts(host, layout, &counts, spec->bandwidth, built);
}

static Directory directory_of_changes(const ChangeSpec *spec, const Tree *tree,
                                      const Dictionaries *dictionaries)
{
    Directory directory = {.format = FORMAT_VERSION,
                           .shape = spec->table->shape,
                           .role = spec->role,
                           .is_gone = spec->is_gone,
                           .sampling.weight = 1,
                           .tree_has_groups = spec->has_groups,
                           .kept_whole =
                               tree->kind == TREE_WHOLE && tree->shape.dims == spec->table->shape.columns};

    memcpy(directory.dependence, tree->tuning.dependence, sizeof directory.dependence);
    for (int c = 0; c < dictionaries->columns; c++)
        directory.dictionary_sizes[c] = dictionaries->values[c].count;
    return directory;
}

KdeStatus make_change_segment(const Host *host, const ChangeSpec *spec, Dictionaries *dictionaries,
                              Bytes *content)
{
    BuiltTree *built = KDE_NEW(host, BuiltTree, 1);
    Bytes tree_groups = {0};
    Labels no_others = {0};

    KDE_TRY(spec->points == 0 ? keep_every_row(host, spec, built) : count_into_cells(host, spec, built));
    size_t groups = spec->has_groups ? built->tree.group_count : 0;
    KDE_TRY(dictionaries_of_labels(host, spec->table->shape.group_columns, built->labels, groups, &no_others,
                                   dictionaries));

    Directory directory = directory_of_changes(spec, &built->tree, dictionaries);
    if (spec->has_groups) {
        GroupTable table = groups_of_labels(host, dictionaries, built->labels, groups);

        tree_groups = group_table_encode(host, grid_context(&directory), &table);
    }
    *content =
        segment_encode(host, &directory, tree_encode(host, &built->tree), tree_groups, (Bytes){0}, NULL);
    return KDE_OK;
}
