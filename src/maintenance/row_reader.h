/* Turns the arguments of a build's aggregates, or other values of a row, into keys and groups. */
#ifndef KDE_ROW_READER_H
#define KDE_ROW_READER_H

#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"

/* The state and the instructions come first, then the columns that have keys, and then the group columns. */
#define INSTRUCTIONS_ARGUMENT 1
#define FIRST_COLUMN_ARGUMENT 2

typedef struct RowReader {
    Host host;
    const Coding *codings;
    uint8_t *needed_scales;
    Labels *labels;
    int keyed_columns, group_columns;
    Oid types[MAX_GRID_COLUMNS + MAX_GROUP_COLUMNS];
    int16 lengths[MAX_GROUP_COLUMNS];
    bool by_value[MAX_GROUP_COLUMNS];
    /* Making a label is slow, so each distinct image of the values' bytes remembers its own. */
    StringInfoData image;
    Labels images;
    uint32 *label_of_image;
    size_t image_capacity;
    uint64 rows;
} RowReader;

MemoryContext aggregate_memory(FunctionCallInfo fcinfo);
Bytes aggregate_instructions(FunctionCallInfo fcinfo);
/* Checks the arguments' types. The reader is all zeros, but for its host. */
void start_reader(RowReader *reader, FunctionCallInfo fcinfo, int keyed_columns, const Coding *codings,
                  Labels *labels, uint8_t *needed_scales);
/* The index of the row's label. Call it once for each row. */
uint32 read_group(RowReader *reader, FunctionCallInfo fcinfo);

/* For values that are not arguments. The fields before `types` must have been set. */
void start_reader_of_types(RowReader *reader, const Oid *types);
uint32 group_of_values(RowReader *reader, const NullableDatum *values);

static inline ValueClass key_of_value(RowReader *reader, int column, const NullableDatum *value, int64_t *key)
{
    *key = 0;
    if (value->isnull)
        return CLASS_NULL;
    return key_of_datum(reader->types[column], reader->codings[column], value->value, key,
                        &reader->needed_scales[column]);
}

static inline ValueClass read_key(RowReader *reader, FunctionCallInfo fcinfo, int column, int64_t *key)
{
    return key_of_value(reader, column, &fcinfo->args[FIRST_COLUMN_ARGUMENT + column], key);
}

#endif
