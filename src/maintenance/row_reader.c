#include "maintenance/row_reader.h"

#include "maintenance/progress.h"

#define PROGRESS_ROWS 65536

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
    return PG_ARGISNULL(1) ? (Bytes){NULL, 0} : bytes_of_datum(PG_GETARG_DATUM(1));
}

void start_reader(RowReader *reader, FunctionCallInfo fcinfo, int keyed_columns, const Coding *codings,
                  Labels *labels, uint8_t *needed_scales)
{
    int columns = PG_NARGS() - FIRST_COLUMN_ARGUMENT;
    bool suits = columns >= keyed_columns && columns <= keyed_columns + MAX_GROUP_COLUMNS;

    reader->keyed_columns = keyed_columns;
    reader->codings = codings;
    reader->labels = labels;
    reader->needed_scales = needed_scales;
    reader->group_columns = columns - keyed_columns;
    for (int c = 0; suits && c < columns; c++) {
        reader->types[c] = getBaseType(get_fn_expr_argtype(fcinfo->flinfo, FIRST_COLUMN_ARGUMENT + c));
        if (c < keyed_columns)
            suits = coding_suits_type(codings[c], reader->types[c]);
        else
            get_typlenbyval(reader->types[c], &reader->lengths[c - keyed_columns],
                            &reader->by_value[c - keyed_columns]);
    }
    if (!suits)
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("the scanned columns do not have the types that the build expects"),
                errhint("A foreign table's column types must be those of the remote table."));
    if (reader->group_columns == 0)
        labels_intern(&reader->host, labels, (Bytes){NULL, 0});
    MemoryContext caller = MemoryContextSwitchTo(reader->host.arena);
    initStringInfo(&reader->image);
    MemoryContextSwitchTo(caller);
}

static void append_image(RowReader *reader, int column, const NullableDatum *value)
{
    int length = reader->lengths[column];
    const char *bytes =
        reader->by_value[column] ? (const char *)&value->value : DatumGetPointer(value->value);

    if (value->isnull) {
        length = -1;
    } else if (reader->by_value[column]) {
        length = sizeof(Datum);
    } else if (length == -1) {
        struct varlena *plain = PG_DETOAST_DATUM_PACKED(value->value);
        bytes = VARDATA_ANY(plain);
        length = (int)VARSIZE_ANY_EXHDR(plain);
    } else if (length < 0) {
        length = (int)strlen(bytes);
    }
    /* With its length in front, no value's image is another's, or the start of another's. */
    appendBinaryStringInfoNT(&reader->image, (const char *)&length, sizeof length);
    if (length > 0)
        appendBinaryStringInfoNT(&reader->image, bytes, length);
}

uint32 read_group(RowReader *reader, FunctionCallInfo fcinfo)
{
    const NullableDatum *values = fcinfo->args + FIRST_COLUMN_ARGUMENT + reader->keyed_columns;
    size_t known = reader->images.count;

    if (++reader->rows % PROGRESS_ROWS == 0)
        progress_scan(fcinfo);
    if (reader->group_columns == 0)
        return 0;
    reader->image.len = 0;
    for (int c = 0; c < reader->group_columns; c++)
        append_image(reader, c, &values[c]);
    size_t image = labels_intern(&reader->host, &reader->images,
                                 (Bytes){(const uint8_t *)reader->image.data, reader->image.len});
    if (image == known) {
        Bytes label = label_of_values(reader->types + reader->keyed_columns, values, reader->group_columns);
        reader->label_of_image =
            kde_grow(&reader->host, reader->label_of_image, known, &reader->image_capacity, sizeof(uint32));
        reader->label_of_image[image] = (uint32)labels_intern(&reader->host, reader->labels, label);
        require_labels_within_limits(reader->labels);
        require_few_spellings(reader->images.count);
    }
    return reader->label_of_image[image];
}
