/* The columns of the catalog and of the tables that dumps go through. Each has some of these, by name. */
#ifndef KDE_FIELDS_H
#define KDE_FIELDS_H

#include "catalog/stored_synopsis.h"

#include "access/tupdesc.h"

typedef enum {
    FIELD_TABLE,
    FIELD_NUMBER,
    FIELD_SEGMENT,
    FIELD_COLUMNS,
    FIELD_GROUP_BY,
    FIELD_MEASURES,
    FIELD_INPUTS,
    FIELD_METHOD,
    FIELD_SAMPLE_SIZE,
    FIELD_SCAN,
    FIELD_CALIBRATE,
    FIELD_GIVEN_BANDWIDTH,
    FIELD_APPEND_KEY,
    FIELD_SEED,
    FIELD_MAX_BYTES,
    FIELD_TIME_ZONE,
    FIELD_BUILT_AT,
    FIELD_CHECKED_AT,
    FIELD_ROWS,
    FIELD_BYTES,
    FIELD_SAMPLED,
    FIELD_BANDWIDTH,
    FIELD_STAMP,
    FIELD_GROUPS,
    FIELD_CONTENT,
    FIELD_SOFT_LIMIT,
    FIELD_TRACK,
    FIELD_CHANGED_ROWS,   /* in dumps */
    FIELD_WATERMARK_ROWS, /* in version 1.0 */
    FIELD_COUNT
} Field;

/* A field is absent, and its value is zero, if it is NULL or the table has no such column. */
typedef struct Fields {
    Datum values[FIELD_COUNT];
    bool present[FIELD_COUNT];
} Fields;

Fields fields_of_tuple(HeapTuple tuple, TupleDesc description);
HeapTuple tuple_of_fields(const Fields *fields, TupleDesc description);

Definition definition_of_fields(const Fields *fields);
/* With no segments, and under the names that its columns had when the row was written. */
StoredSynopsis *synopsis_of_fields(const Fields *fields);
Segment *segment_of_fields(const Fields *fields, int input_count);
/* Sets every field but the groups and the content. */
void fill_fields(Fields *fields, const StoredSynopsis *stored, const Segment *segment, int position);

static inline void set_field(Fields *fields, Field field, Datum value)
{
    fields->values[field] = value;
    fields->present[field] = true;
}

#endif
