#include "catalog/contents.h"

#include "access/xact.h"

#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/privileges.h"
#include "pg/user_table.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/pairs/pairs_format.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/tree_format.h"

/* Enough for most directories, and no more than one chunk of a stored value. */
#define FIRST_READ_BYTES 1900
/* A segment in this format is a tree with no directory. */
#define TREE_ALONE_FORMAT 1

/* Returns false, as each step below does once it has set the problem. */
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

static bool accept_if(Contents *contents, bool sound)
{
    return accept_status(contents, sound ? KDE_OK : KDE_DAMAGED);
}

static bool read_slice(Contents *contents, size_t offset, size_t size, Bytes *slice, size_t *whole)
{
    if (!catalog_read_slice(contents->stored, contents->segment, offset, size, slice, whole))
        return note_moved(contents);
    return true;
}

/* Into the current memory context. */
static bool read_part(Contents *contents, size_t offset, size_t size, Bytes *part)
{
    size_t whole;

    return read_slice(contents, offset, size, part, &whole);
}

/* For a part that is used where it lies, so that its bytes must last as long as the contents. */
static bool read_lasting_part(Contents *contents, size_t offset, size_t size, Bytes *part)
{
    if (!read_part(contents, offset, size, part))
        return false;

    uint8_t *copy = MemoryContextAlloc(contents->memory, part->size + 1);
    memcpy(copy, part->data, part->size);
    part->data = copy;
    return true;
}

static bool suits_columns(const GridShape *shape, const StoredSynopsis *stored)
{
    List *columns = list_concat_copy(stored->columns, stored->measures);

    if (shape->axes != list_length(stored->columns) || shape->columns != list_length(columns) ||
        shape->group_columns != list_length(stored->group_by))
        return false;

    for (int c = 0; c < shape->columns; c++)
        if (!coding_suits_type(shape->codings[c], ((Column *)list_nth(columns, c))->type))
            return false;
    return true;
}

static bool tree_suits(const Tree *tree, const Directory *directory, size_t listed_groups)
{
    /* A table that is kept whole has its measures in the tree too. */
    int dims = directory->kept_whole ? directory->shape.columns : directory->shape.axes;

    if (directory->kept_whole && tree->kind != TREE_WHOLE)
        return false;
    if (tree->shape.dims != dims ||
        memcmp(tree->shape.codings, directory->shape.codings, sizeof(Coding) * dims) != 0)
        return false;
    if (!directory->tree_has_groups)
        return tree->group_count <= 1;
    return tree->group_count == listed_groups && tree->joint;
}

static bool read_tree(Contents *contents, size_t offset, size_t size, Tree *tree)
{
    Host host = host_in(contents->memory);
    Bytes bytes;

    if (!read_part(contents, offset, size, &bytes))
        return false;
    return accept_status(contents, tree_decode(&host, bytes, tree));
}

/* Each group column's dictionary is its value in each group. */
static Directory directory_of_tree(const Tree *tree, int group_columns, size_t size)
{
    Directory directory = {
        .format = TREE_ALONE_FORMAT,
        .shape = {.axes = tree->shape.dims, .columns = tree->shape.dims, .group_columns = group_columns},
        .sampling = tree->sampling,
        .tree_has_groups = group_columns > 0,
        .kept_whole = tree->kind == TREE_WHOLE,
        .tree_size = size};

    memcpy(directory.shape.codings, tree->shape.codings, sizeof tree->shape.codings);
    for (int c = 0; c < group_columns; c++)
        directory.dictionary_sizes[c] = tree->group_count;
    return directory;
}

/* So each group has its own number as its place in every dictionary. */
static GroupTable groups_in_order(const Host *host, size_t count, int group_columns)
{
    uint64_t *ids = palloc(sizeof(uint64_t) * (count + 1));
    GroupTable groups = {.count = count};

    for (size_t g = 0; g < count; g++)
        ids[g] = g;
    groups.ids[0] = pack(host, ids, count);
    for (int c = 1; c < group_columns; c++)
        groups.ids[c] = groups.ids[0];
    return groups;
}

/* The tree is read at once, and given the directory that a later format would have had. */
static bool open_tree_alone(Contents *contents, size_t size)
{
    Tree *tree = MemoryContextAllocZero(contents->memory, sizeof(Tree));
    Host host = host_in(contents->memory);
    int group_columns = list_length(contents->stored->group_by);

    if (!read_tree(contents, 0, size, tree))
        return false;
    tree->predates_bin_ends = true;

    contents->directory = directory_of_tree(tree, group_columns, size);
    contents->tree_groups = groups_in_order(&host, tree->group_count, group_columns);
    contents->tree = tree;
    return accept_if(contents, tree_suits(tree, &contents->directory, tree->group_count));
}

static bool read_directory(Contents *contents)
{
    Host host = host_in(contents->memory);
    size_t whole, end;
    Bytes start;
    int format;

    if (!read_slice(contents, 0, FIRST_READ_BYTES, &start, &whole))
        return false;
    if (!accept_status(contents, segment_preamble(start, &format, &end)))
        return false;
    if (format == TREE_ALONE_FORMAT)
        return open_tree_alone(contents, whole);

    if (end > start.size && !read_part(contents, 0, end, &start))
        return false;
    return accept_status(contents, directory_decode(&host, start, whole, &contents->directory));
}

void contents_open(Contents *contents)
{
    Host host = host_in(contents->memory);

    contents->sweep.memory = contents->memory;
    if (!read_directory(contents))
        return;
    if (accept_if(contents, suits_columns(&contents->directory.shape, contents->stored)))
        contents->grids = KDE_NEW(&host, Grid *, contents->directory.grid_count + 1);
}

static bool read_pairs(Contents *contents, Tree *tree)
{
    const Directory *directory = &contents->directory;
    Host host = host_in(contents->memory);
    Pairs *pairs = KDE_NEW(&host, Pairs, 1);
    Bytes bytes;

    tree->pairs = pairs;
    if (!read_lasting_part(contents, directory->pairs_offset, directory->pairs_size, &bytes))
        return false;
    if (!accept_if(contents, tree->kind == TREE_CELLS))
        return false;
    return accept_status(contents, pairs_decode(&host, bytes, tree->shape.dims, pairs));
}

static bool read_tree_groups(Contents *contents)
{
    const Directory *directory = &contents->directory;
    Host host = host_in(contents->memory);
    Bytes bytes;

    if (!read_lasting_part(contents, directory->tree_groups_offset, directory->tree_groups_size, &bytes))
        return false;
    return accept_status(contents,
                         group_table_decode(&host, bytes, grid_context(directory), &contents->tree_groups));
}

const Tree *contents_tree(Contents *contents)
{
    const Directory *directory = &contents->directory;

    if (contents->problem != NULL)
        return NULL;
    if (contents->tree != NULL)
        return contents->tree;

    Host host = host_in(contents->memory);
    Tree *tree = KDE_NEW(&host, Tree, 1);
    if (!read_tree(contents, directory->tree_offset, directory->tree_size, tree))
        return NULL;
    tree->predates_bin_ends = directory->format < FIRST_FORMAT_WITH_BIN_ENDS;
    memcpy(tree->tuning.dependence, directory->dependence, sizeof directory->dependence);

    if (directory->pairs_size > 0 && !read_pairs(contents, tree))
        return NULL;

    contents->tree_groups = (GroupTable){.count = tree->group_count};
    if (directory->tree_has_groups && !read_tree_groups(contents))
        return NULL;

    if (accept_if(contents, tree_suits(tree, directory, contents->tree_groups.count)))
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
    if (!read_lasting_part(contents, entry->offset, entry->size, &bytes))
        return NULL;
    if (accept_status(contents, grid_decode(&host, bytes, grid_context(&contents->directory), entry, grid)))
        contents->grids[index] = grid;
    return contents->grids[index];
}

/* Of the first so many group columns. */
static size_t dictionary_values(const Directory *directory, int columns)
{
    size_t count = 0;

    for (int c = 0; c < columns; c++)
        count += directory->dictionary_sizes[c];
    return count;
}

static bool read_group_texts(Contents *contents, List **texts)
{
    size_t expected = dictionary_values(&contents->directory, contents->directory.shape.group_columns);

    if (!catalog_read_groups(contents->stored, contents->segment, texts))
        return note_moved(contents);
    return accept_if(contents, (size_t)list_length(*texts) == expected);
}

typedef struct DictionaryReading {
    Contents *contents;
    int column;
    List *texts; /* of all the group columns */
} DictionaryReading;

/* Format 1 lists the texts group by group, and later ones column by column. */
static void read_dictionary(void *argument)
{
    DictionaryReading *reading = argument;
    Contents *contents = reading->contents;
    const Directory *directory = &contents->directory;
    int column = reading->column;
    bool by_group = directory->format == TREE_ALONE_FORMAT;
    size_t first = by_group ? (size_t)column : dictionary_values(directory, column);
    size_t stride = by_group ? directory->shape.group_columns : 1;

    MemoryContext caller = MemoryContextSwitchTo(contents->memory);
    contents->values[column] =
        values_of_texts(contents->stored->relid, list_nth(contents->stored->group_by, column), reading->texts,
                        first, stride, directory->dictionary_sizes[column]);
    MemoryContextSwitchTo(caller);
}

/* Such text reads back unless it was tampered with, and then fails as a bad value does. */
static ErrorData *try_stable_texts(DictionaryReading *reading)
{
    static const bool harmless = true;

    return attempt_arithmetic(read_dictionary, reading, &harmless);
}

const NullableDatum *contents_values(Contents *contents, int column)
{
    DictionaryReading reading = {.contents = contents, .column = column};

    if (contents->values[column] != NULL)
        return contents->values[column];

    /* Text that can break is read in a subtransaction, and none can start in parallel mode. */
    bool can_break = text_can_break(((const Column *)list_nth(contents->stored->group_by, column))->type);
    if (can_break && IsInParallelMode())
        return NULL;
    if (!read_group_texts(contents, &reading.texts))
        return NULL;

    /* The texts are read as the table's owner, and only a subtransaction would undo that after an error. */
    OwnerScope caller = {.nest_level = NewGUCNestLevel()};
    GetUserIdAndSecContext(&caller.user, &caller.security);
    ErrorData *error = can_break ? attempt(read_dictionary, &reading) : try_stable_texts(&reading);
    leave_owner_scope(caller);

    if (error != NULL)
        note_problem(contents, ERRCODE_DATA_CORRUPTED, "has group values that can no longer be read");
    return contents->values[column];
}

bool is_tree_alone(Bytes content)
{
    size_t end;
    int format;

    return segment_preamble(content, &format, &end) == KDE_OK && format == TREE_ALONE_FORMAT;
}

KdeStatus validate_content(Bytes content)
{
    Host host = host_in(CurrentMemoryContext);
    Directory directory;
    GroupTable groups;
    Pairs pairs = {0};
    Tree tree;
    Grid grid;

    if (is_tree_alone(content))
        return tree_decode(&host, content, &tree);

    /* This checks the preamble, and that the parts lie within the content. */
    KDE_TRY(directory_decode(&host, content, content.size, &directory));
    GridContext context = grid_context(&directory);

    if (directory.tree_size > 0)
        KDE_TRY(
            tree_decode(&host, part_of_segment(content, directory.tree_offset, directory.tree_size), &tree));
    if (directory.pairs_size > 0)
        KDE_TRY(pairs_decode(&host, part_of_segment(content, directory.pairs_offset, directory.pairs_size),
                             directory.shape.axes, &pairs));
    if (directory.tree_has_groups)
        KDE_TRY(group_table_decode(
            &host, part_of_segment(content, directory.tree_groups_offset, directory.tree_groups_size),
            context, &groups));
    for (const GridEntry *entry = directory.grids; entry < directory.grids + directory.grid_count; entry++)
        KDE_TRY(
            grid_decode(&host, part_of_segment(content, entry->offset, entry->size), context, entry, &grid));
    return KDE_OK;
}
