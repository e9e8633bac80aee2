#include "catalog/contents.h"

#include "access/xact.h"

#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/pairs/pairs_format.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/tree_format.h"

/* Enough for most directories, and no more than one chunk of a stored value. */
#define FIRST_READ_BYTES 1900

static bool note_problem(Contents *contents, int code, const char *what)
{
    contents->problem_code = code;
    contents->problem = MemoryContextStrdup(
        contents->memory, psprintf("a synopsis of table %s %s", table_label(contents->stored->relid), what));
    return false;
}

static bool accept_status(Contents *contents, KdeStatus status)
{
    if (status == KDE_NEWER_FORMAT)
        return note_problem(contents, ERRCODE_FEATURE_NOT_SUPPORTED,
                            "has a newer format than this version of kdeaqp reads");
    if (status == KDE_DAMAGED)
        return note_problem(contents, ERRCODE_DATA_CORRUPTED, "is damaged");
    check_status(status, "a synopsis");
    return true;
}

static bool note_moved(Contents *contents)
{
    contents->row_moved = true;
    return note_problem(contents, ERRCODE_T_R_SERIALIZATION_FAILURE, "was moved while it was being read");
}

static bool read_part(Contents *contents, MemoryContext memory, size_t offset, size_t size, Bytes *part,
                      size_t *whole)
{
    size_t unused;

    if (!catalog_read_slice(contents->stored, contents->segment, offset, size, part,
                            whole != NULL ? whole : &unused))
        return note_moved(contents);
    if (memory != NULL)
        part->data = memcpy(MemoryContextAlloc(memory, part->size + 1), part->data, part->size);
    return true;
}

static bool suits_columns(const GridShape *shape, const StoredSynopsis *stored)
{
    List *columns = list_concat_copy(stored->columns, stored->measures);
    bool suits = shape->axes == list_length(stored->columns) && shape->columns == list_length(columns) &&
                 shape->group_columns == list_length(stored->group_by);

    for (int c = 0; suits && c < shape->columns; c++)
        suits = coding_suits_type(shape->codings[c], ((Column *)list_nth(columns, c))->type);
    return suits;
}

static bool tree_suits(const Tree *tree, const Directory *directory, size_t listed_groups)
{
    int dims = tree->shape.dims;

    return dims == (directory->kept_whole ? directory->shape.columns : directory->shape.axes) &&
           (!directory->kept_whole || tree->kind == TREE_WHOLE) &&
           memcmp(tree->shape.codings, directory->shape.codings, sizeof(Coding) * dims) == 0 &&
           (directory->tree_has_groups ? tree->group_count == listed_groups && tree->joint
                                       : tree->group_count <= 1);
}

/* Format 1 is a tree alone. Each group column's dictionary is its value in each group. */
static bool open_format_1(Contents *contents, size_t size)
{
    Tree *tree = MemoryContextAllocZero(contents->memory, sizeof(Tree));
    Directory *directory = &contents->directory;
    Host host = host_in(contents->memory);
    int group_columns = list_length(contents->stored->group_by);
    Bytes bytes;

    if (!read_part(contents, NULL, 0, size, &bytes, NULL) ||
        !accept_status(contents, tree_decode(&host, bytes, tree)))
        return false;
    tree->predates_bin_ends = true;
    *directory = (Directory){
        .format = 1,
        .shape = {.axes = tree->shape.dims, .columns = tree->shape.dims, .group_columns = group_columns},
        .sampling = tree->sampling,
        .tree_has_groups = group_columns > 0,
        .kept_whole = tree->kind == TREE_WHOLE,
        .tree_size = size};
    memcpy(directory->shape.codings, tree->shape.codings, sizeof tree->shape.codings);
    uint64_t *ids = palloc(sizeof(uint64_t) * (tree->group_count + 1));
    for (size_t g = 0; g < tree->group_count; g++)
        ids[g] = g;
    contents->tree_groups = (GroupTable){tree->group_count, {pack(&host, ids, tree->group_count)}};
    for (int c = 0; c < group_columns; c++) {
        contents->tree_groups.ids[c] = contents->tree_groups.ids[0];
        directory->dictionary_sizes[c] = tree->group_count;
    }
    contents->tree = tree;
    return accept_status(contents, tree_suits(tree, directory, tree->group_count) ? KDE_OK : KDE_DAMAGED);
}

void contents_open(Contents *contents)
{
    Host host = host_in(contents->memory);
    size_t whole, end;
    Bytes start;
    int format;

    contents->sweep.memory = contents->memory;
    if (!read_part(contents, NULL, 0, FIRST_READ_BYTES, &start, &whole) ||
        !accept_status(contents, segment_preamble(start, &format, &end)))
        return;
    bool opened =
        format == 1
            ? open_format_1(contents, whole)
            : (end <= start.size || read_part(contents, NULL, 0, end, &start, NULL)) &&
                  accept_status(contents, directory_decode(&host, start, whole, &contents->directory));
    if (opened &&
        accept_status(contents,
                      suits_columns(&contents->directory.shape, contents->stored) ? KDE_OK : KDE_DAMAGED))
        contents->grids = KDE_NEW(&host, Grid *, contents->directory.grid_count + 1);
}

static bool read_pairs(Contents *contents, Tree *tree)
{
    const Directory *directory = &contents->directory;
    Host host = host_in(contents->memory);
    Pairs *pairs = KDE_NEW(&host, Pairs, 1);
    Bytes bytes;

    tree->pairs = pairs;
    return read_part(contents, contents->memory, directory->pairs_offset, directory->pairs_size, &bytes,
                     NULL) &&
           accept_status(contents, tree->kind == TREE_CELLS
                                       ? pairs_decode(&host, bytes, tree->shape.dims, pairs)
                                       : KDE_DAMAGED);
}

const Tree *contents_tree(Contents *contents)
{
    const Directory *directory = &contents->directory;
    Host host = host_in(contents->memory);
    Bytes bytes;

    if (contents->tree != NULL || contents->problem != NULL)
        return contents->problem == NULL ? contents->tree : NULL;
    Tree *tree = KDE_NEW(&host, Tree, 1);
    if (!read_part(contents, NULL, directory->tree_offset, directory->tree_size, &bytes, NULL) ||
        !accept_status(contents, tree_decode(&host, bytes, tree)))
        return NULL;
    tree->predates_bin_ends = directory->format < FIRST_FORMAT_WITH_BIN_ENDS;
    memcpy(tree->tuning.dependence, directory->dependence, sizeof directory->dependence);
    if (directory->pairs_size > 0 && !read_pairs(contents, tree))
        return NULL;
    contents->tree_groups = (GroupTable){.count = tree->group_count};
    if (directory->tree_has_groups &&
        !(read_part(contents, contents->memory, directory->tree_groups_offset, directory->tree_groups_size,
                    &bytes, NULL) &&
          accept_status(contents,
                        group_table_decode(&host, bytes, grid_context(directory), &contents->tree_groups))))
        return NULL;
    if (accept_status(contents,
                      tree_suits(tree, directory, contents->tree_groups.count) ? KDE_OK : KDE_DAMAGED))
        contents->tree = tree;
    return contents->tree;
}

const Grid *contents_grid(Contents *contents, size_t index)
{
    const GridEntry *entry = &contents->directory.grids[index];
    Bytes bytes;

    if (contents->grids[index] != NULL)
        return contents->grids[index];
    Host host = host_in(contents->memory);
    Grid *grid = KDE_NEW(&host, Grid, 1);
    if (read_part(contents, contents->memory, entry->offset, entry->size, &bytes, NULL) &&
        accept_status(contents, grid_decode(&host, bytes, grid_context(&contents->directory), entry, grid)))
        contents->grids[index] = grid;
    return contents->grids[index];
}

typedef struct DictionaryReading {
    Contents *contents;
    int column;
    List *texts;
} DictionaryReading;

static void read_dictionary(void *argument)
{
    DictionaryReading *reading = argument;
    Contents *contents = reading->contents;
    const Directory *directory = &contents->directory;
    size_t first = 0;

    for (int c = 0; c < reading->column; c++)
        first += directory->format == 1 ? 1 : directory->dictionary_sizes[c];
    MemoryContext caller = MemoryContextSwitchTo(contents->memory);
    contents->values[reading->column] =
        values_of_texts(contents->stored->relid, list_nth(contents->stored->group_by, reading->column),
                        reading->texts, first, directory->format == 1 ? directory->shape.group_columns : 1,
                        directory->dictionary_sizes[reading->column]);
    MemoryContextSwitchTo(caller);
}

const NullableDatum *contents_values(Contents *contents, int column)
{
    DictionaryReading reading = {contents, column, NIL};
    size_t expected = 0;

    if (contents->values[column] != NULL)
        return contents->values[column];
    bool fragile = text_can_break(((const Column *)list_nth(contents->stored->group_by, column))->type);
    if (fragile && IsInParallelMode())
        return NULL;
    for (int c = 0; c < contents->directory.shape.group_columns; c++)
        expected += contents->directory.dictionary_sizes[c];
    if (!(catalog_read_groups(contents->stored, contents->segment, &reading.texts) || note_moved(contents)) ||
        !accept_status(contents, (size_t)list_length(reading.texts) == expected ? KDE_OK : KDE_DAMAGED))
        return NULL;
    /* Other text reads back unless it was tampered with, and then fails as a bad value does. */
    static const bool harmless = true;
    int nest_level = NewGUCNestLevel(), security;
    Oid user;
    GetUserIdAndSecContext(&user, &security);
    ErrorData *error = fragile ? attempt(read_dictionary, &reading)
                               : attempt_arithmetic(read_dictionary, &reading, &harmless);
    leave_owner_scope((OwnerScope){user, security, nest_level});
    if (error != NULL)
        note_problem(contents, ERRCODE_DATA_CORRUPTED, "has group values that can no longer be read");
    return contents->values[column];
}

KdeStatus validate_content(Bytes content)
{
    Host host = host_in(CurrentMemoryContext);
    Directory directory;
    GroupTable groups;
    Tree tree;
    size_t end;
    int format;
    Grid grid;

    KDE_TRY(segment_preamble(content, &format, &end));
    if (format == 1)
        return tree_decode(&host, content, &tree);
    KDE_TRY(directory_decode(&host, content, content.size, &directory));
    if (directory.tree_size > 0)
        KDE_TRY(
            tree_decode(&host, (Bytes){content.data + directory.tree_offset, directory.tree_size}, &tree));
    if (directory.pairs_size > 0)
        KDE_TRY(pairs_decode(&host, (Bytes){content.data + directory.pairs_offset, directory.pairs_size},
                             directory.shape.axes, &(Pairs){0}));
    if (directory.tree_has_groups)
        KDE_TRY(group_table_decode(
            &host, (Bytes){content.data + directory.tree_groups_offset, directory.tree_groups_size},
            grid_context(&directory), &groups));
    for (const GridEntry *entry = directory.grids; entry < directory.grids + directory.grid_count; entry++)
        KDE_TRY(grid_decode(&host, (Bytes){content.data + entry->offset, entry->size},
                            grid_context(&directory), entry, &grid));
    return KDE_OK;
}
