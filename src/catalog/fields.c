#include "catalog/fields.h"

#include "access/htup_details.h"
#include "utils/timestamp.h"

#include "bandwidth/bandwidth.h"
#include "pg/sql_values.h"

static const char *const field_names[FIELD_COUNT] = {
    "table_name", "synopsis",   "segment",      "columns",       "group_by",  "measures",
    "inputs",     "method",     "sample_size",  "scan",          "calibrate", "given_bandwidth",
    "append_key", "seed",       "max_bytes",    "time_zone",     "built_at",  "checked_at",
    "row_count",  "bytes",      "sampled",      "bandwidth",     "stamp",     "groups",
    "content",    "soft_limit", "changed_rows", "watermark_rows"};

/* The catalog's columns are in the order of the fields, so the search starts where it will most likely end.
 */
static int field_of_column(TupleDesc description, int column)
{
    for (int step = 0; step < FIELD_COUNT; step++)
        if (strcmp(NameStr(TupleDescAttr(description, column)->attname),
                   field_names[(column + step) % FIELD_COUNT]) == 0)
            return (column + step) % FIELD_COUNT;
    return -1;
}

Fields fields_of_tuple(HeapTuple tuple, TupleDesc description)
{
    Datum *values = palloc(sizeof(Datum) * description->natts);
    bool *nulls = palloc(description->natts);
    Fields fields = {0};

    heap_deform_tuple(tuple, description, values, nulls);
    for (int column = 0; column < description->natts; column++) {
        int field = field_of_column(description, column);
        if (field >= 0 && !nulls[column])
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
        nulls[column] = field < 0 || !fields->present[field];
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
        lfirst(cell) = lfirst(cell) != NULL ? lfirst(cell) : "";
    return names;
}

/* An unknown word reads as the first: a row that could not be read could not be dropped either. */
static int choice_field(const Fields *fields, Field field, const char *const *choices, int count)
{
    const char *word = text_field(fields, field);

    return word != NULL ? Max(find_option(word, choices, count), 0) : 0;
}

Definition definition_of_fields(const Fields *fields)
{
    char *method = text_field(fields, FIELD_METHOD);

    return (Definition){
        .columns = names_field(fields, FIELD_COLUMNS),
        .group_by = names_field(fields, FIELD_GROUP_BY),
        .measures = names_field(fields, FIELD_MEASURES),
        .append_key = text_field(fields, FIELD_APPEND_KEY),
        .time_zone = text_field(fields, FIELD_TIME_ZONE),
        .method = method != NULL && find_option(method, method_names, METHOD_COUNT) >= 0 ? method : "auto",
        .sample_size = DatumGetInt32(fields->values[FIELD_SAMPLE_SIZE]),
        .scan = choice_field(fields, FIELD_SCAN, scan_mode_names, SCAN_MODES),
        .calibrate = DatumGetBool(fields->values[FIELD_CALIBRATE]),
        .bandwidth = array_field(fields, FIELD_GIVEN_BANDWIDTH),
        .seed = DatumGetInt64(fields->values[FIELD_SEED]),
        .max_bytes = DatumGetInt64(fields->values[FIELD_MAX_BYTES]),
        .soft_limit = DatumGetBool(fields->values[FIELD_SOFT_LIMIT])};
}

List *inputs_of_fields(const Fields *fields, const Definition *definition)
{
    return fields->present[FIELD_INPUTS] ? names_field(fields, FIELD_INPUTS) : definition_names(definition);
}

/* Version 1.0 kept no snapshot. Rows up to its builder's transaction are taken for old. */
static BuildSnapshot *build_snapshot_of_old_stamp(const Stamp *stamp)
{
    BuildSnapshot *build_snapshot = palloc(BUILD_SNAPSHOT_BYTES(1));

    *build_snapshot = (BuildSnapshot){.xmin = stamp->xid,
                                      .xmax = (TransactionId)stamp->xid,
                                      .command = stamp->command,
                                      .tail_page = Max(stamp->activity.pages - 1, 0),
                                      .tail_rows = -1,
                                      .open_count = 1};
    build_snapshot->open[0] = (OpenTransaction){(TransactionId)stamp->xid, true};
    return build_snapshot;
}

/* A stamp of the wrong size reads as zeros, which match no table. */
static void read_stamp(const Fields *fields, int input_count, Segment *segment)
{
    ArrayType *array = array_field(fields, FIELD_STAMP);
    char *data = array != NULL && !ARR_HASNULL(array) ? ARR_DATA_PTR(array) : NULL;
    size_t size = data != NULL ? ARR_SIZE(array) - ARR_DATA_OFFSET(array) : 0;
    size_t stamp_bytes = STAMP_BYTES(input_count);
    BuildSnapshot *build_snapshot = data != NULL && size >= stamp_bytes + BUILD_SNAPSHOT_BYTES(0)
                                        ? (BuildSnapshot *)(data + stamp_bytes)
                                        : NULL;
    bool whole = build_snapshot != NULL && (uint64)build_snapshot->open_count < size &&
                 size == stamp_bytes + BUILD_SNAPSHOT_BYTES(build_snapshot->open_count);

    segment->stamp = data != NULL && (whole || size == stamp_bytes) ? (Stamp *)data : palloc0(stamp_bytes);
    segment->build_snapshot = whole ? build_snapshot : build_snapshot_of_old_stamp(segment->stamp);
}

Segment *segment_of_fields(const Fields *fields, int input_count)
{
    Segment *segment = palloc(sizeof(Segment));

    *segment =
        (Segment){.built_at = DatumGetTimestampTz(fields->values[FIELD_BUILT_AT]),
                  .checked_at = DatumGetTimestampTz(
                      fields->values[fields->present[FIELD_CHECKED_AT] ? FIELD_CHECKED_AT : FIELD_BUILT_AT]),
                  .rows = DatumGetInt64(fields->values[FIELD_ROWS]),
                  .bytes = DatumGetInt32(fields->values[FIELD_BYTES]),
                  .sampled = DatumGetBool(fields->values[FIELD_SAMPLED]),
                  .bandwidth = array_field(fields, FIELD_BANDWIDTH)};
    read_stamp(fields, input_count, segment);
    return segment;
}

static Datum array_of_stamp(const Segment *segment, int input_count)
{
    int own = (int)(STAMP_BYTES(input_count) / sizeof(int64));
    int count = own + (int)(BUILD_SNAPSHOT_BYTES(segment->build_snapshot->open_count) / sizeof(int64));
    Datum *elements = palloc(sizeof(Datum) * count);

    for (int i = 0; i < count; i++)
        elements[i] = Int64GetDatum(i < own ? ((const int64 *)segment->stamp)[i]
                                            : ((const int64 *)segment->build_snapshot)[i - own]);
    return PointerGetDatum(
        construct_array(elements, count, INT8OID, sizeof(int64), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

static void set_pointer(Fields *fields, Field field, const void *pointer)
{
    fields->values[field] = PointerGetDatum(pointer);
    fields->present[field] = pointer != NULL;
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
    set_pointer(fields, FIELD_APPEND_KEY,
                definition->append_key != NULL ? cstring_to_text(definition->append_key) : NULL);
    set_field(fields, FIELD_SEED, Int64GetDatum(definition->seed));
    set_field(fields, FIELD_MAX_BYTES, Int64GetDatum(definition->max_bytes));
    set_field(fields, FIELD_SOFT_LIMIT, BoolGetDatum(definition->soft_limit));
    set_pointer(fields, FIELD_TIME_ZONE,
                definition->time_zone != NULL ? cstring_to_text(definition->time_zone) : NULL);
    set_field(fields, FIELD_BUILT_AT, TimestampTzGetDatum(segment->built_at));
    set_field(fields, FIELD_CHECKED_AT, TimestampTzGetDatum(segment->checked_at));
    set_field(fields, FIELD_ROWS, Int64GetDatum(segment->rows));
    set_field(fields, FIELD_BYTES, Int32GetDatum(segment->bytes));
    set_field(fields, FIELD_SAMPLED, BoolGetDatum(segment->sampled));
    set_pointer(fields, FIELD_BANDWIDTH, segment->bandwidth);
    set_field(fields, FIELD_STAMP, array_of_stamp(segment, list_length(stored->inputs)));
    set_field(fields, FIELD_WATERMARK_ROWS, Int64GetDatum(0));
}
