#include "maintenance/row_reader.h"

#include "maintenance/progress.h"
#include "pg/group_limits.h"

#define PROGRESS_ROWS 65536
/* In an image, in place of a value's length. */
#define NULL_LENGTH (-1)

MemoryContext aggregate_memory(FunctionCallInfo fcinfo)
{
    MemoryContext memory;

    if (AggCheckCallContext(fcinfo, &memory) != AGG_CONTEXT_AGGREGATE)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("this function works only as a plain aggregate"));
    return memory;
}

Bytes aggregate_instructions(FunctionCallInfo fcinfo)
{
    if (PG_ARGISNULL(INSTRUCTIONS_ARGUMENT))
        return (Bytes){0};
    return bytes_of_datum(PG_GETARG_DATUM(INSTRUCTIONS_ARGUMENT));
}

/* False unless the keyed columns have the types that the codings expect. */
static bool take_types(RowReader *reader, const Oid *types)
{
    for (int c = 0; c < reader->keyed_columns + reader->group_columns; c++) {
        int group_column = c - reader->keyed_columns;

        reader->types[c] = types[c];
        if (group_column >= 0)
            get_typlenbyval(types[c], &reader->lengths[group_column], &reader->by_value[group_column]);
        else if (!coding_suits_type(reader->codings[c], types[c]))
            return false;
    }
    return true;
}

static void refuse_types(void)
{
    ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
            errmsg("the scanned columns do not have the types that the build expects"),
            errhint("A foreign table's column types must be those of the remote table."));
}

void start_reader_of_types(RowReader *reader, const Oid *types)
{
    if (!take_types(reader, types))
        refuse_types();

    /* Every row is then in group 0, whose label is empty. */
    if (reader->group_columns == 0)
        labels_intern(&reader->host, reader->labels, (Bytes){0});

    MemoryContext caller = MemoryContextSwitchTo(reader->host.arena);
    initStringInfo(&reader->image);
    MemoryContextSwitchTo(caller);
}

void start_reader(RowReader *reader, FunctionCallInfo fcinfo, int keyed_columns, const Coding *codings,
                  Labels *labels, uint8_t *needed_scales)
{
    Oid types[lengthof(reader->types)] = {0};

    reader->keyed_columns = keyed_columns;
    reader->group_columns = PG_NARGS() - FIRST_COLUMN_ARGUMENT - keyed_columns;
    reader->codings = codings;
    reader->labels = labels;
    reader->needed_scales = needed_scales;
    if (reader->group_columns < 0 || reader->group_columns > MAX_GROUP_COLUMNS)
        refuse_types();

    for (int c = 0; c < keyed_columns + reader->group_columns; c++)
        types[c] = getBaseType(get_fn_expr_argtype(fcinfo->flinfo, FIRST_COLUMN_ARGUMENT + c));
    start_reader_of_types(reader, types);
}

static void append_image(RowReader *reader, int column, const NullableDatum *value)
{
    int length = reader->lengths[column];
    const char *bytes =
        reader->by_value[column] ? (const char *)&value->value : DatumGetPointer(value->value);

    if (value->isnull) {
        length = NULL_LENGTH;
    } else if (reader->by_value[column]) {
        length = sizeof(Datum);
    } else if (length == VARLENA_LENGTH) {
        struct varlena *plain = PG_DETOAST_DATUM_PACKED(value->value);
        bytes = VARDATA_ANY(plain);
        length = (int)VARSIZE_ANY_EXHDR(plain);
    } else if (length == CSTRING_LENGTH) {
        length = (int)strlen(bytes);
    }

    /* With its length in front, no value's image is another's, or the start of another's. */
    appendBinaryStringInfoNT(&reader->image, (const char *)&length, sizeof length);
    if (length > 0)
        appendBinaryStringInfoNT(&reader->image, bytes, length);
}

/* For the image that has just been met for the first time. */
static void label_new_image(RowReader *reader, size_t image, const NullableDatum *values)
{
    Bytes label = label_of_values(reader->types + reader->keyed_columns, values, reader->group_columns);

    reader->label_of_image =
        kde_grow(&reader->host, reader->label_of_image, image, &reader->image_capacity, sizeof(uint32));
    reader->label_of_image[image] = (uint32)labels_intern(&reader->host, reader->labels, label);
    require_labels_within_limits(reader->labels);
    require_few_spellings(reader->images.count);
}

uint32 group_of_values(RowReader *reader, const NullableDatum *values)
{
    size_t known_images = reader->images.count;

    if (reader->group_columns == 0)
        return 0;

    reader->image.len = 0;
    for (int c = 0; c < reader->group_columns; c++)
        append_image(reader, c, &values[c]);

    Bytes bytes = {.data = (const uint8_t *)reader->image.data, .size = reader->image.len};
    size_t image = labels_intern(&reader->host, &reader->images, bytes);
    if (image == known_images)
        label_new_image(reader, image, values);
    return reader->label_of_image[image];
}

uint32 read_group(RowReader *reader, FunctionCallInfo fcinfo)
{
    reader->rows++;
    if (reader->rows % PROGRESS_ROWS == 0)
        progress_scan(fcinfo);
    if (reader->group_columns == 0)
        return 0;
    return group_of_values(reader, fcinfo->args + FIRST_COLUMN_ARGUMENT + reader->keyed_columns);
}
