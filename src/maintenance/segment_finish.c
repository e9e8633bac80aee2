#include "maintenance/segment_finish.h"

#include <math.h>

#include "catalog/installation.h"
#include "maintenance/budget.h"
#include "maintenance/progress.h"
#include "maintenance/sample_draw.h"
#include "pg/bandwidth_values.h"
#include "pg/bridge.h"
#include "pg/group_limits.h"
#include "pg/group_text.h"
#include "pg/sql_values.h"
#include "synopsis/segment/segment_assembly.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/tree_clustering.h"
#include "synopsis/tree/tree_dependence.h"
#include "synopsis/tree/tree_format.h"

/* The list of the tree's groups takes about this for each value, which is a place in a dictionary. */
#define LISTED_BYTES_A_VALUE 2

/* The replicates together read a share of the pages, so a row stands for the inverse of that share. */
static Sampling find_sampling(const BuildPlan *plan, int replicate, const SegmentTree *tree)
{
    if (replicate == FULL_SCAN)
        return (Sampling){.weight = 1};

    int64 all_blocks = choose_replicate(plan, replicate).blocks * MAX_REPLICATES;
    Sampling sampling = {.replicate = replicate,
                         .replicates = MAX_REPLICATES,
                         .weight = (double)plan->pages / (double)all_blocks};

    if (tree->built != NULL)
        check_status(measure_clustering(&plan->host, &tree->sample, plan->block_rows, &sampling),
                     "the sample");
    /* A sample without the groups cannot show their clustering, so a block is taken to be of one group. */
    if (!plan->tree_has_groups && plan->spec->group_by != NIL)
        sampling.clustering[plan->shape.axes] = plan->block_rows;
    return sampling;
}

/* As a matrix, in the columns' own units. */
static ArrayType *shown_bandwidth(const BuildPlan *plan, const SegmentTree *tree)
{
    Bandwidth bandwidth = tree->bandwidth;
    double matrix[KDE_MAX_DIMS * KDE_MAX_DIMS];

    for (int a = 0; a < bandwidth.dims; a++)
        bandwidth.width[a] /= (double)raw_per_unit(plan->shape.codings[a]);
    bandwidth_to_matrix(&bandwidth, matrix);
    return DatumGetArrayTypeP(array_of_doubles(matrix, bandwidth.dims, bandwidth.dims));
}

static void add_group_texts(NewSegment *segment, const Bytes *labels, size_t count, int columns)
{
    for (size_t g = 0; g < count; g++) {
        segment->group_texts = append_label_texts(segment->group_texts, labels[g], columns);
        segment->bytes += (int64)labels[g].size;
    }
}

void add_dictionaries(NewSegment *segment, const Dictionaries *dictionaries)
{
    for (int c = 0; c < dictionaries->columns; c++)
        add_group_texts(segment, dictionaries->values[c].items, dictionaries->values[c].count, 1);
}

/* Format 1, which lists its groups one by one. */
static void encode_tree_alone(const BuildPlan *plan, BuiltTree *built, NewSegment *segment)
{
    segment->content = tree_encode(&plan->host, &built->tree);
    add_group_texts(segment, built->labels, built->tree.group_count, plan->shape.group_columns);
}

/* Until the update, what is stored can still be read by the release that the objects are from. */
static int format_to_write(void)
{
    return objects_are_from(RELEASE_1_2) ? FORMAT_VERSION : FIRST_FORMAT_WITH_GRIDS;
}

static bool has_grouped_tree(const SegmentParts *parts)
{
    return parts->built != NULL && parts->tree_has_groups;
}

static size_t groups_in_tree(const SegmentParts *parts)
{
    return has_grouped_tree(parts) ? parts->built->tree.group_count : 0;
}

/* Each group column's values, among the groups of the grid counts and of the tree. */
static Dictionaries make_dictionaries(const BuildPlan *plan, const SegmentParts *parts)
{
    const GridCounts *counts = parts->counts;
    const Bytes *tree_labels = has_grouped_tree(parts) ? parts->built->labels : NULL;
    Dictionaries dictionaries;

    check_status(dictionaries_of_labels(&plan->host, counts->shape.group_columns, tree_labels,
                                        groups_in_tree(parts), &counts->labels, &dictionaries),
                 "the count for the grids");
    return dictionaries;
}

/* No size if the tree has none. Their exact counts also show the tree's dependence, for the directory. */
static Bytes finish_pairs(const BuildPlan *plan, const SegmentTree *tree, Pairs *pairs, int format)
{
    if (tree->built == NULL || tree->built->tree.kind != TREE_CELLS)
        return (Bytes){0};

    Bytes encoded = pairs_finish(&plan->host, pairs, &tree->sample.rows, room_for_pairs(plan, tree));
    if (encoded.size > 0 && format >= FIRST_FORMAT_WITH_DEPENDENCE)
        check_status(measure_dependence_by_pairs(&plan->host, &tree->built->tree, pairs),
                     "the count for the grids");
    return encoded;
}

/* What the other parts leave. Replicates share the bytes equally, and each is taken to be like this one. */
static size_t room_for_grids(const BuildPlan *plan, const SegmentParts *parts, size_t dictionary_bytes)
{
    size_t segments = Max(parts->sampling.replicates, 1);
    size_t listed_bytes = LISTED_BYTES_A_VALUE * groups_in_tree(parts) * parts->counts->shape.group_columns;
    size_t tree_bytes = segments * (parts->encoded_tree.size + listed_bytes + dictionary_bytes);
    double table_bytes = plan->spec->table_bytes;

    /* The size of a foreign table is known only once it has been read. */
    if (plan->pages == 0 && plan->scan->rows == NULL)
        table_bytes = guess_table_bytes(rows_in_grid_counts(parts->counts));
    return budget_grid_bytes(plan->spec, table_bytes, tree_bytes, parts->pairs.size) / segments;
}

/* The grids come last, since they fit themselves to the bytes that every other part leaves. */
static void encode_with_grids(const BuildPlan *plan, const SegmentTree *tree, GridCounts *counts,
                              Sampling sampling, NewSegment *segment)
{
    SegmentParts parts = {.format = format_to_write(),
                          .built = tree->built,
                          .tree_has_groups = plan->tree_has_groups,
                          .kept_whole = tree->kept_whole,
                          .counts = counts,
                          .sampling = sampling};

    if (tree->built != NULL)
        parts.encoded_tree = tree_encode(&plan->host, &tree->built->tree);

    require_few_groups(plan->scan->relid, plan->spec->group_by, &counts->labels);
    Dictionaries dictionaries = make_dictionaries(plan, &parts);
    add_dictionaries(segment, &dictionaries);

    parts.pairs = finish_pairs(plan, tree, &counts->pairs, parts.format);
    parts.grid_bytes = room_for_grids(plan, &parts, (size_t)segment->bytes);

    progress_phase("choosing the grids");
    check_status(assemble_segment(&plan->host, &parts, &dictionaries, &segment->content),
                 "the count for the grids");
}

NewSegment *finish_segment(const BuildPlan *plan, int replicate, const SegmentTree *tree, GridCounts *counts)
{
    NewSegment *segment = palloc0(sizeof(NewSegment));
    Sampling sampling = find_sampling(plan, replicate, tree);
    double rows_read;

    if (tree->built != NULL) {
        tree->built->tree.sampling = sampling;
        segment->bandwidth = shown_bandwidth(plan, tree);
    }

    if (plan->has_grids || tree->built == NULL) {
        rows_read = rows_in_grid_counts(counts);
        encode_with_grids(plan, tree, counts, sampling, segment);
    } else {
        rows_read = rows_in_tree(&tree->built->tree);
        encode_tree_alone(plan, tree->built, segment);
    }

    segment->sampled = replicate != FULL_SCAN;
    segment->rows = llround(rows_read * sampling.weight);
    segment->bytes += (int64)segment->content.size;
    return segment;
}
