#include "maintenance/fold_rows.h"

#include "utils/rel.h"

#include "maintenance/row_reader.h"
#include "pg/column_reader.h"

#define MAX_COLUMNS (MAX_GRID_COLUMNS + MAX_GROUP_COLUMNS)

typedef struct LoggedRowReader {
    RowReader keys;
    ColumnReader columns[MAX_COLUMNS]; /* the axes, the measures and then the group columns */
    NullableDatum values[MAX_COLUMNS];
    int column_count;
    ExprContext *context;
    uint8_t needed_scales[MAX_GRID_COLUMNS];
} LoggedRowReader;

static void start_logged_rows(LoggedRowReader *reader, const List *columns, const GridShape *shape,
                              ChangedRows *rows)
{
    Oid types[MAX_COLUMNS];
    ListCell *cell;

    foreach (cell, columns) {
        const Column *column = lfirst(cell);

        types[reader->column_count] = column->type;
        reader->columns[reader->column_count++] = reader_of_column(column);
    }
    reader->keys = (RowReader){.host = host_in(CurrentMemoryContext),
                               .codings = shape->codings,
                               .needed_scales = reader->needed_scales,
                               .labels = &rows->groups,
                               .keyed_columns = shape->columns,
                               .group_columns = shape->group_columns};
    start_reader_of_types(&reader->keys, types);
}

/* In the memory of one row. */
static bool read_logged_row(LoggedRowReader *reader, GridRow *row, Spelling *spellings)
{
    RowReader *keys = &reader->keys;
    NullableDatum *values = reader->values;

    for (int c = 0; c < reader->column_count; c++)
        values[c] = read_column(reader->columns[c], reader->context);

    for (int c = 0; c < keys->keyed_columns; c++) {
        row->classes[c] = key_of_value(keys, c, &values[c], &row->keys[c]);
        if (reader->needed_scales[c] != 0)
            return false;
        if (row->classes[c] == CLASS_FINITE && type_has_spellings(keys->types[c]))
            spellings[c] = spelling_merge(spellings[c], spelling_of_datum(keys->types[c], values[c].value));
    }
    row->group = group_of_values(keys, values + keys->keyed_columns);
    return true;
}

bool add_logged_rows(Relation table, const StoredSynopsis *stored, const GridShape *shape,
                     const Images *images, ChangedRows *rows, Spelling *spellings)
{
    List *columns = stored_columns(stored);
    TupleTableSlot *slot = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsVirtual);
    LoggedRowReader reader = {.context = CreateStandaloneExprContext()};
    MemoryContext row_memory = reader.context->ecxt_per_tuple_memory;
    ImageReader images_left = start_image_reader(images, slot, attributes_of_columns(columns), row_memory);
    bool fits = true;
    GridRow row;

    reader.context->ecxt_scantuple = slot;
    start_logged_rows(&reader, columns, shape, rows);

    MemoryContext caller = MemoryContextSwitchTo(row_memory);
    for (int sign = read_image(&images_left); sign != 0 && fits; sign = read_image(&images_left)) {
        CHECK_FOR_INTERRUPTS();
        fits = read_logged_row(&reader, &row, spellings);
        if (fits)
            change_row(&reader.keys.host, rows, &row, sign);
        MemoryContextReset(row_memory);
    }
    MemoryContextSwitchTo(caller);

    FreeExprContext(reader.context, true);
    ExecDropSingleTupleTableSlot(slot);
    return fits;
}

/* Texts that another encoding has made alike would leave the dictionary short. */
bool read_dictionaries(const Contents *contents, Dictionaries *dictionaries)
{
    const Directory *directory = &contents->directory;
    Host host = host_in(CurrentMemoryContext);
    StringInfoData value;
    List *texts;
    int next = 0;

    *dictionaries = (Dictionaries){.columns = directory->shape.group_columns};
    if (!catalog_read_groups(contents->stored, contents->segment, &texts))
        return false;

    initStringInfo(&value);
    for (int c = 0; c < dictionaries->columns; c++) {
        for (size_t id = 0; id < directory->dictionary_sizes[c]; id++) {
            if (next == list_length(texts))
                return false;
            resetStringInfo(&value);
            append_text_to_label(&value, list_nth(texts, next++));
            if (labels_intern(&host, &dictionaries->values[c],
                              (Bytes){(const uint8_t *)value.data, value.len}) != id)
                return false;
        }
    }
    return true;
}

/* The index among `labels` of each of the tree's groups. */
static uint32 *label_tree_groups(const Contents *contents, const Dictionaries *dictionaries, Labels *labels)
{
    const GroupTable *groups = &contents->tree_groups;
    int columns = contents->directory.tree_has_groups ? dictionaries->columns : 0;
    Host host = host_in(CurrentMemoryContext);
    uint32 *indexes = palloc(sizeof(uint32) * groups->count);
    StringInfoData label;

    initStringInfo(&label);
    for (size_t g = 0; g < groups->count; g++) {
        resetStringInfo(&label);
        for (int c = 0; c < columns; c++) {
            const Labels *values = &dictionaries->values[c];
            size_t id = packed_at(&groups->ids[c], g);

            if (id >= values->count)
                elog(ERROR, "a group of a stored synopsis is not in its dictionary");
            appendBinaryStringInfo(&label, (const char *)values->items[id].data, (int)values->items[id].size);
        }
        indexes[g] = (uint32)labels_intern(&host, labels, (Bytes){(const uint8_t *)label.data, label.len});
    }
    return indexes;
}

bool add_kept_rows(Contents *contents, ChangedRows *rows)
{
    const Rows *kept = &contents->tree->rows;
    Host host = host_in(CurrentMemoryContext);
    Dictionaries dictionaries;
    GridRow row;

    if (!contents->tree->joint || kept->dims != rows->columns || !read_dictionaries(contents, &dictionaries))
        return false;

    const uint32 *labels = label_tree_groups(contents, &dictionaries, &rows->groups);
    for (size_t i = 0; i < kept->count; i++) {
        const Row *own = row_at(kept, i);

        row.group = labels[own->group];
        for (int c = 0; c < kept->dims; c++) {
            row.classes[c] = row_class(own, c);
            row.keys[c] = own->keys[c];
        }
        change_row(&host, rows, &row, contents->directory.is_gone ? -1 : 1);
    }
    return true;
}

void add_projected_rows(const ChangedRows *others, bool with_groups, ChangedRows *rows)
{
    Host host = host_in(CurrentMemoryContext);
    GridRow row;

    for (size_t i = 0; i < distinct_rows(others); i++) {
        if (others->times[i] == 0)
            continue;
        CHECK_FOR_INTERRUPTS();
        get_changed_row(others, i, &row);
        row.group =
            labels_intern(&host, &rows->groups, with_groups ? others->groups.items[row.group] : (Bytes){0});
        change_row(&host, rows, &row, others->times[i]);
    }
}
