#include "synopsis/segment/segment_assembly.h"

#include "synopsis/grid/grid_choice.h"
#include "synopsis/segment/segment_format.h"

/* All but the list of grids and the sizes of the parts. */
static Directory start_directory(const SegmentParts *parts, const Dictionaries *dictionaries)
{
    Directory directory = {.format = parts->format,
                           .shape = parts->counts->shape,
                           .sampling = parts->sampling,
                           .tree_has_groups = parts->tree_has_groups,
                           .kept_whole = parts->kept_whole};

    memcpy(directory.spellings, parts->counts->spellings, sizeof directory.spellings);
    for (int c = 0; c < dictionaries->columns; c++)
        directory.dictionary_sizes[c] = dictionaries->values[c].count;
    if (parts->built != NULL)
        memcpy(directory.dependence, parts->built->tree.tuning.dependence, sizeof directory.dependence);
    return directory;
}

static Bytes encode_tree_groups(const Host *host, const BuiltTree *built, Dictionaries *dictionaries,
                                GridContext context)
{
    GroupTable groups = groups_of_labels(host, dictionaries, built->labels, built->tree.group_count);

    return group_table_encode(host, context, &groups);
}

KdeStatus assemble_segment(const Host *host, const SegmentParts *parts, Dictionaries *dictionaries,
                           Bytes *content)
{
    Directory directory = start_directory(parts, dictionaries);
    GridContext context = grid_context(&directory);
    Bytes tree_groups = {0};
    ChosenGrids grids;

    if (parts->tree_has_groups)
        tree_groups = encode_tree_groups(host, parts->built, dictionaries, context);

    KDE_TRY(choose_grids(host, parts->counts, dictionaries, context, parts->grid_bytes, &grids));
    directory.grid_count = grids.count;
    directory.grids = grids.entries;

    *content =
        segment_encode(host, &directory, parts->encoded_tree, tree_groups, parts->pairs, grids.encoded);
    return KDE_OK;
}
