#include "catalog/fields.h"

#include "access/htup_details.h"
#include "utils/timestamp.h"

#include "bandwidth/bandwidth.h"
#include "pg/sql_arguments.h"
#include "pg/sql_values.h"

#define NO_FIELD (-1)

static const char *const field_names[FIELD_COUNT] = {
    [FIELD_TABLE] = "table_name",
    [FIELD_NUMBER] = "synopsis",
    [FIELD_SEGMENT] = "segment",
    [FIELD_COLUMNS] = "columns",
    [FIELD_GROUP_BY] = "group_by",
    [FIELD_MEASURES] = "measures",
    [FIELD_INPUTS] = "inputs",
    [FIELD_METHOD] = "method",
    [FIELD_SAMPLE_SIZE] = "sample_size",
    [FIELD_SCAN] = "scan",
    [FIELD_CALIBRATE] = "calibrate",
    [FIELD_GIVEN_BANDWIDTH] = "given_bandwidth",
    [FIELD_APPEND_KEY] = "append_key",
    [FIELD_SEED] = "seed",
    [FIELD_MAX_BYTES] = "max_bytes",
    [FIELD_TIME_ZONE] = "time_zone",
    [FIELD_BUILT_AT] = "built_at",
    [FIELD_CHECKED_AT] = "checked_at",
    [FIELD_ROWS] = "row_count",
    [FIELD_BYTES] = "bytes",
    [FIELD_SAMPLED] = "sampled",
    [FIELD_BANDWIDTH] = "bandwidth",
    [FIELD_STAMP] = "stamp",
    [FIELD_GROUPS] = "groups",
    [FIELD_CONTENT] = "content",
    [FIELD_SOFT_LIMIT] = "soft_limit",
    [FIELD_TRACK] = "track",
    [FIELD_CHANGED_ROWS] = "changed_rows",
    [FIELD_WATERMARK_ROWS] = "watermark_rows",
};

/* The catalog's columns are in the order of the fields, so the search starts where it is likely to end. */
static int field_of_column(TupleDesc description, int column)
{
    const char *name = NameStr(TupleDescAttr(description, column)->attname);

    for (int step = 0; step < FIELD_COUNT; step++) {
        int field = (column + step) % FIELD_COUNT;

        if (strcmp(name, field_names[field]) == 0)
            return field;
    }
    return NO_FIELD;
}

Fields fields_of_tuple(HeapTuple tuple, TupleDesc description)
{
    Datum *values = palloc(sizeof(Datum) * description->natts);
    bool *nulls = palloc(description->natts);
    Fields fields = {0};

    heap_deform_tuple(tuple, description, values, nulls);
    for (int column = 0; column < description->natts; column++) {
        int field = field_of_column(description, column);
        if (field != NO_FIELD && !nulls[column])
            set_field(&fields, field, values[column]);
    }
    pfree(values);
    pfree(nulls);
    return fields;
}

HeapTuple tuple_of_fields(const Fields *fields, TupleDesc description)
{
    Datum *values = palloc(sizeof(Datum) * description->natts);
    bool *nulls = palloc(description->natts);

    for (int column = 0; column < description->natts; column++) {
        int field = field_of_column(description, column);
        nulls[column] = field == NO_FIELD || !fields->present[field];
        values[column] = nulls[column] ? 0 : fields->values[field];
    }
    return heap_form_tuple(description, values, nulls);
}

static ArrayType *array_field(const Fields *fields, Field field)
{
    return fields->present[field] ? DatumGetArrayTypePCopy(fields->values[field]) : NULL;
}

static char *text_field(const Fields *fields, Field field)
{
    return fields->present[field] ? TextDatumGetCString(fields->values[field]) : NULL;
}

/* No column has an empty name, so a row with a NULL name reads as a retired one. */
static List *names_field(const Fields *fields, Field field)
{
    List *names = fields->present[field] ? strings_of_array(fields->values[field]) : NIL;
    ListCell *cell;

    foreach (cell, names)
        if (lfirst(cell) == NULL)
            lfirst(cell) = "";
    return names;
}

/* An unknown word reads as the default, here and below: a row that could not be read could not be dropped. */
static ScanMode scan_field(const Fields *fields)
{
    const char *word = text_field(fields, FIELD_SCAN);
    int mode = word != NULL ? find_option(word, scan_mode_names, SCAN_MODES) : SCAN_AUTO;

    return mode >= 0 ? mode : SCAN_AUTO;
}

static char *method_field(const Fields *fields)
{
    char *word = text_field(fields, FIELD_METHOD);
    bool known = word != NULL && find_option(word, method_names, METHOD_COUNT) >= 0;

    return known ? word : "auto";
}

Definition definition_of_fields(const Fields *fields)
{
    return (Definition){.columns = names_field(fields, FIELD_COLUMNS),
                        .group_by = names_field(fields, FIELD_GROUP_BY),
                        .measures = names_field(fields, FIELD_MEASURES),
                        .append_key = text_field(fields, FIELD_APPEND_KEY),
                        .time_zone = text_field(fields, FIELD_TIME_ZONE),
                        .method = method_field(fields),
                        .sample_size = DatumGetInt32(fields->values[FIELD_SAMPLE_SIZE]),
                        .scan = scan_field(fields),
                        .calibrate = DatumGetBool(fields->values[FIELD_CALIBRATE]),
                        .bandwidth = array_field(fields, FIELD_GIVEN_BANDWIDTH),
                        .seed = DatumGetInt64(fields->values[FIELD_SEED]),
                        .max_bytes = DatumGetInt64(fields->values[FIELD_MAX_BYTES]),
                        .soft_limit = DatumGetBool(fields->values[FIELD_SOFT_LIMIT]),
                        .track = !fields->present[FIELD_TRACK] || DatumGetBool(fields->values[FIELD_TRACK])};
}

StoredSynopsis *synopsis_of_fields(const Fields *fields)
{
    StoredSynopsis *stored = palloc(sizeof(StoredSynopsis));

    *stored = (StoredSynopsis){.relid = DatumGetObjectId(fields->values[FIELD_TABLE]),
                               .number = DatumGetInt32(fields->values[FIELD_NUMBER]),
                               .definition = definition_of_fields(fields)};
    /* Version 1.0 has no expressions, so its inputs are the definition's columns. */
    stored->inputs = fields->present[FIELD_INPUTS] ? names_field(fields, FIELD_INPUTS)
                                                   : definition_names(&stored->definition);
    return stored;
}

/* Version 1.0 kept no snapshot. Rows up to its builder's transaction are taken for old. */
static BuildSnapshot *build_snapshot_of_old_stamp(const Stamp *stamp)
{
    BuildSnapshot *build_snapshot = palloc(BUILD_SNAPSHOT_BYTES(1));

    *build_snapshot = (BuildSnapshot){.xmin = stamp->xid,
                                      .xmax = (TransactionId)stamp->xid,
                                      .command = stamp->command,
                                      .tail_page = Max(stamp->activity.pages - 1, 0),
                                      .tail_rows = UNKNOWN_TAIL_ROWS,
                                      .open_count = 1};
    build_snapshot->open[0] = (OpenTransaction){.xid = (TransactionId)stamp->xid, .is_own = true};
    return build_snapshot;
}

/* Whether the bytes are one BuildSnapshot. The count is bounded first, so that its size cannot overflow. */
static bool is_build_snapshot(const char *data, size_t size)
{
    if (size < BUILD_SNAPSHOT_BYTES(0))
        return false;

    int64 open_count = ((const BuildSnapshot *)data)->open_count;
    return (uint64)open_count < size && size == BUILD_SNAPSHOT_BYTES(open_count);
}

/*
 * The field is a Stamp and then, unless version 1.0 wrote it, a BuildSnapshot. One of any other size reads as
 * zeros, which match no table.
 */
static void read_stamp(const Fields *fields, int input_count, Segment *segment)
{
    ArrayType *array = array_field(fields, FIELD_STAMP);
    size_t stamp_bytes = STAMP_BYTES(input_count);
    char *data = NULL;
    size_t size = 0;

    if (array != NULL && !ARR_HASNULL(array)) {
        data = ARR_DATA_PTR(array);
        size = ARR_SIZE(array) - ARR_DATA_OFFSET(array);
    }

    if (size > stamp_bytes && is_build_snapshot(data + stamp_bytes, size - stamp_bytes)) {
        segment->stamp = (Stamp *)data;
        segment->build_snapshot = (BuildSnapshot *)(data + stamp_bytes);
    } else {
        segment->stamp = data != NULL && size == stamp_bytes ? (Stamp *)data : palloc0(stamp_bytes);
        segment->build_snapshot = build_snapshot_of_old_stamp(segment->stamp);
    }
}

Segment *segment_of_fields(const Fields *fields, int input_count)
{
    Segment *segment = palloc(sizeof(Segment));
    Field checked_at = fields->present[FIELD_CHECKED_AT] ? FIELD_CHECKED_AT : FIELD_BUILT_AT;

    *segment = (Segment){.built_at = DatumGetTimestampTz(fields->values[FIELD_BUILT_AT]),
                         .checked_at = DatumGetTimestampTz(fields->values[checked_at]),
                         .rows = DatumGetInt64(fields->values[FIELD_ROWS]),
                         .bytes = DatumGetInt32(fields->values[FIELD_BYTES]),
                         .sampled = DatumGetBool(fields->values[FIELD_SAMPLED]),
                         .bandwidth = array_field(fields, FIELD_BANDWIDTH)};
    read_stamp(fields, input_count, segment);
    return segment;
}

static Datum array_of_stamp(const Segment *segment, int input_count)
{
    const int64 *stamp = (const int64 *)segment->stamp;
    const int64 *snapshot = (const int64 *)segment->build_snapshot;
    int stamp_count = (int)(STAMP_BYTES(input_count) / sizeof(int64));
    int snapshot_count = (int)(BUILD_SNAPSHOT_BYTES(segment->build_snapshot->open_count) / sizeof(int64));
    Datum *elements = palloc(sizeof(Datum) * (stamp_count + snapshot_count));

    for (int i = 0; i < stamp_count; i++)
        elements[i] = Int64GetDatum(stamp[i]);
    for (int i = 0; i < snapshot_count; i++)
        elements[stamp_count + i] = Int64GetDatum(snapshot[i]);
    return PointerGetDatum(construct_array(elements, stamp_count + snapshot_count, INT8OID, sizeof(int64),
                                           FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

static void set_pointer(Fields *fields, Field field, const void *pointer)
{
    fields->values[field] = PointerGetDatum(pointer);
    fields->present[field] = pointer != NULL;
}

static void set_text(Fields *fields, Field field, const char *string)
{
    set_pointer(fields, field, string != NULL ? cstring_to_text(string) : NULL);
}

void fill_fields(Fields *fields, const StoredSynopsis *stored, const Segment *segment, int position)
{
    const Definition *definition = &stored->definition;

    set_field(fields, FIELD_TABLE, ObjectIdGetDatum(stored->relid));
    set_field(fields, FIELD_NUMBER, Int32GetDatum(stored->number));
    set_field(fields, FIELD_SEGMENT, Int32GetDatum(position));

    set_field(fields, FIELD_COLUMNS, array_of_strings(definition->columns));
    set_field(fields, FIELD_GROUP_BY, array_of_strings(definition->group_by));
    set_field(fields, FIELD_MEASURES, array_of_strings(definition->measures));
    set_field(fields, FIELD_INPUTS, array_of_strings(stored->inputs));
    set_field(fields, FIELD_METHOD, CStringGetTextDatum(definition->method));
    set_field(fields, FIELD_SAMPLE_SIZE, Int32GetDatum(definition->sample_size));
    set_field(fields, FIELD_SCAN, CStringGetTextDatum(scan_mode_names[definition->scan]));
    set_field(fields, FIELD_CALIBRATE, BoolGetDatum(definition->calibrate));
    set_pointer(fields, FIELD_GIVEN_BANDWIDTH, definition->bandwidth);
    set_text(fields, FIELD_APPEND_KEY, definition->append_key);
    set_field(fields, FIELD_SEED, Int64GetDatum(definition->seed));
    set_field(fields, FIELD_MAX_BYTES, Int64GetDatum(definition->max_bytes));
    set_field(fields, FIELD_SOFT_LIMIT, BoolGetDatum(definition->soft_limit));
    set_field(fields, FIELD_TRACK, BoolGetDatum(definition->track));
    set_text(fields, FIELD_TIME_ZONE, definition->time_zone);

    set_field(fields, FIELD_BUILT_AT, TimestampTzGetDatum(segment->built_at));
    set_field(fields, FIELD_CHECKED_AT, TimestampTzGetDatum(segment->checked_at));
    set_field(fields, FIELD_ROWS, Int64GetDatum(segment->rows));
    set_field(fields, FIELD_BYTES, Int32GetDatum(segment->bytes));
    set_field(fields, FIELD_SAMPLED, BoolGetDatum(segment->sampled));
    set_pointer(fields, FIELD_BANDWIDTH, segment->bandwidth);
    set_field(fields, FIELD_STAMP, array_of_stamp(segment, list_length(stored->inputs)));
    set_field(fields, FIELD_WATERMARK_ROWS, Int64GetDatum(0));
}
