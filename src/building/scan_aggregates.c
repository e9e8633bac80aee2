/*
 * The two passes of a build, as aggregates: kde_pilot samples rows and kde_scan counts them into a layout.
 * As aggregates they get parallel query and postgres_fdw's pushdown from the server. The first argument is
 * the encoded empty sample or the layout; then come the range columns, and then the group columns.
 */
#include "building/progress.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"

#include "synopsis/building/collector.h"

#define FIRST_COLUMN_ARGUMENT 2
#define PROGRESS_ROWS 65536

typedef struct RowReader {
    Host host;
    const Shape *shape;
    Labels *labels;
    Misfits *misfits;
    int group_columns;
    Oid types[KDE_MAX_DIMS + MAX_GROUP_COLUMNS];
    int16 lengths[MAX_GROUP_COLUMNS];
    bool by_value[MAX_GROUP_COLUMNS];
    /* Making a label is slow, so each distinct image of the values' bytes remembers its own. */
    StringInfoData image;
    Labels images;
    uint32 *label_of_image;
    size_t image_capacity;
    uint64 rows;
} RowReader;

typedef struct PilotState {
    RowReader reader;
    Sample sample;
    Row *row;
} PilotState;

/* A state that was combined or deserialized has a summary alone. */
typedef struct ScanPassState {
    Summary summary;
    RowReader reader;
    Layout layout;
    Collector *collector;
} ScanPassState;

static MemoryContext aggregate_memory(FunctionCallInfo fcinfo)
{
    MemoryContext memory;

    if (AggCheckCallContext(fcinfo, &memory) != AGG_CONTEXT_AGGREGATE)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("this function works only as a plain aggregate"));
    return memory;
}

static Bytes instructions(FunctionCallInfo fcinfo)
{
    return PG_ARGISNULL(1) ? (Bytes){NULL, 0} : bytes_of_datum(PG_GETARG_DATUM(1));
}

static void start_reader(RowReader *reader, FunctionCallInfo fcinfo, const Shape *shape, Labels *labels,
                         Misfits *misfits)
{
    int columns = PG_NARGS() - FIRST_COLUMN_ARGUMENT;
    bool suits = columns >= shape->dims && columns <= shape->dims + MAX_GROUP_COLUMNS;

    reader->shape = shape;
    reader->labels = labels;
    reader->misfits = misfits;
    reader->group_columns = columns - shape->dims;
    for (int c = 0; suits && c < columns; c++) {
        reader->types[c] = getBaseType(get_fn_expr_argtype(fcinfo->flinfo, FIRST_COLUMN_ARGUMENT + c));
        if (c < shape->dims)
            suits = coding_suits_type(shape->codings[c], reader->types[c]);
        else
            get_typlenbyval(reader->types[c], &reader->lengths[c - shape->dims],
                            &reader->by_value[c - shape->dims]);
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
    if (reader->group_columns > 1 || length <= 0 || length == sizeof length)
        appendBinaryStringInfoNT(&reader->image, (const char *)&length, sizeof length);
    if (length > 0)
        appendBinaryStringInfoNT(&reader->image, bytes, length);
}

static uint32 read_group(RowReader *reader, const NullableDatum *values)
{
    size_t known = reader->images.count;

    reader->image.len = 0;
    for (int c = 0; c < reader->group_columns; c++)
        append_image(reader, c, &values[c]);
    size_t image = labels_intern(&reader->host, &reader->images,
                                 (Bytes){(const uint8_t *)reader->image.data, reader->image.len});
    if (image == known) {
        Bytes label = label_of_values(reader->types + reader->shape->dims, values, reader->group_columns);
        reader->label_of_image =
            kde_grow(&reader->host, reader->label_of_image, known, &reader->image_capacity, sizeof(uint32));
        reader->label_of_image[image] = (uint32)labels_intern(&reader->host, reader->labels, label);
        if (reader->labels->count > MAX_LABELS || image > MAX_LABELS)
            refuse_many_groups();
    }
    return reader->label_of_image[image];
}

static inline void read_row(RowReader *reader, FunctionCallInfo fcinfo, Row *row)
{
    const NullableDatum *values = fcinfo->args + FIRST_COLUMN_ARGUMENT;

    for (int a = 0; a < reader->shape->dims; a++) {
        int64_t key = 0;
        ValueClass class = values[a].isnull
                               ? CLASS_NULL
                               : key_of_datum(reader->types[a], reader->shape->codings[a], values[a].value,
                                              &key, &reader->misfits->needed[a]);
        row_set(row, a, class, key);
    }
    if (reader->group_columns > 0)
        row->group = read_group(reader, values + reader->shape->dims);
    if (++reader->rows % PROGRESS_ROWS == 0)
        progress_scan(fcinfo);
}

KDE_SQL_FUNCTION(kde_pilot_step)
{
    PilotState *state = PG_ARGISNULL(0) ? NULL : (PilotState *)PG_GETARG_POINTER(0);

    if (state == NULL) {
        Host host = host_in(aggregate_memory(fcinfo));
        state = KDE_NEW(&host, PilotState, 1);
        state->reader.host = host;
        check_status(sample_decode(&host, instructions(fcinfo), &state->sample),
                     "the pilot's first argument");
        state->sample = sample_create(&state->sample.shape, state->sample.limit, state->sample.seed);
        state->row = (Row *)KDE_NEW(&host, char, row_bytes(state->sample.shape.dims));
        start_reader(&state->reader, fcinfo, &state->sample.shape, &state->sample.labels,
                     &state->sample.misfits);
    }
    state->row->specials = 0;
    read_row(&state->reader, fcinfo, state->row);
    sample_add(&state->reader.host, &state->sample, state->row);
    PG_RETURN_POINTER(state);
}

KDE_SQL_FUNCTION(kde_pilot_result)
{
    Host host = host_in(CurrentMemoryContext);
    return datum_of_bytes(sample_encode(&host, &((PilotState *)PG_GETARG_POINTER(0))->sample));
}

KDE_SQL_FUNCTION(kde_scan_step)
{
    ScanPassState *state = PG_ARGISNULL(0) ? NULL : (ScanPassState *)PG_GETARG_POINTER(0);

    if (unlikely(state == NULL)) {
        Host host = host_in(aggregate_memory(fcinfo));
        state = KDE_NEW(&host, ScanPassState, 1);
        state->reader.host = host;
        check_status(layout_decode(&host, instructions(fcinfo), &state->layout), "the scan's first argument");
        state->summary = summary_create(&host, &state->layout);
        state->collector = collector_create(&state->reader.host, &state->layout, &state->summary);
        start_reader(&state->reader, fcinfo, &state->layout.shape, &state->summary.labels,
                     &state->summary.misfits);
    }
    read_row(&state->reader, fcinfo, collector_next_row(state->collector));
    PG_RETURN_POINTER(state);
}

static Bytes encode_state(ScanPassState *state)
{
    Host host = host_in(CurrentMemoryContext);

    if (state->collector != NULL)
        collector_finish(state->collector);
    if (state->summary.labels.count > MAX_LABELS)
        refuse_many_groups();
    return summary_encode(&host, &state->summary);
}

static ScanPassState *decode_state(Bytes bytes, MemoryContext memory)
{
    Host host = host_in(memory);
    ScanPassState *state = KDE_NEW(&host, ScanPassState, 1);

    check_status(summary_decode(&host, bytes, &state->summary), "a partial scan");
    return state;
}

/* Both the final and the serial function. */
KDE_SQL_FUNCTION(kde_scan_result)
{
    return datum_of_bytes(encode_state((ScanPassState *)PG_GETARG_POINTER(0)));
}

KDE_SQL_FUNCTION(kde_scan_deserialize)
{
    PG_RETURN_POINTER(decode_state(bytes_of_datum(PG_GETARG_DATUM(0)), CurrentMemoryContext));
}

/* A worker that got no rows has no state. */
KDE_SQL_FUNCTION(kde_scan_combine)
{
    Host host = host_in(aggregate_memory(fcinfo));

    if (PG_ARGISNULL(1)) {
        fcinfo->isnull = PG_ARGISNULL(0);
        return PG_GETARG_DATUM(0);
    }
    ScanPassState *other = (ScanPassState *)PG_GETARG_POINTER(1);
    if (PG_ARGISNULL(0))
        PG_RETURN_POINTER(decode_state(encode_state(other), host.arena));
    check_status(summary_merge(&host, &((ScanPassState *)PG_GETARG_POINTER(0))->summary, &other->summary),
                 "a partial scan");
    return PG_GETARG_DATUM(0);
}
