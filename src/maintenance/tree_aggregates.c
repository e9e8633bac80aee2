/*
 * The two passes that make a tree, as aggregates: kde_pilot samples rows and kde_scan counts them into a
 * layout. As aggregates they get parallel query and postgres_fdw's pushdown from the server. The first
 * argument is the encoded empty sample or the layout; then come the range columns, and then the group
 * columns.
 */
#include "maintenance/progress.h"
#include "maintenance/row_reader.h"

#include "synopsis/tree/tree_scan.h"

typedef struct SampleState {
    RowReader reader;
    Sample sample;
    Row *row;
} SampleState;

/* A state that was combined or deserialized has the counts alone. */
typedef struct ScanPassState {
    TreeCounts counts;
    RowReader reader;
    TreeLayout layout;
    Collector *collector;
} ScanPassState;

static inline void read_row(RowReader *reader, FunctionCallInfo fcinfo, Row *row)
{
    for (int a = 0; a < reader->keyed_columns; a++) {
        int64_t key;
        ValueClass class = read_key(reader, fcinfo, a, &key);
        row_set(row, a, class, key);
    }
    row->group = read_group(reader, fcinfo);
}

KDE_SQL_FUNCTION(kde_pilot_step)
{
    SampleState *state = PG_ARGISNULL(0) ? NULL : (SampleState *)PG_GETARG_POINTER(0);

    if (state == NULL) {
        Host host = host_in(aggregate_memory(fcinfo));
        state = KDE_NEW(&host, SampleState, 1);
        state->reader.host = host;
        check_status(sample_decode(&host, aggregate_instructions(fcinfo), &state->sample),
                     "the pilot's first argument");
        state->sample = sample_create(&state->sample.shape, state->sample.limit, state->sample.seed);
        state->row = (Row *)KDE_NEW(&host, char, row_bytes(state->sample.shape.dims));
        start_reader(&state->reader, fcinfo, state->sample.shape.dims, state->sample.shape.codings,
                     &state->sample.labels, state->sample.misfits.needed);
    }
    state->row->specials = 0;
    read_row(&state->reader, fcinfo, state->row);
    sample_add(&state->reader.host, &state->sample, state->row);
    PG_RETURN_POINTER(state);
}

KDE_SQL_FUNCTION(kde_pilot_result)
{
    Host host = host_in(CurrentMemoryContext);
    return datum_of_bytes(sample_encode(&host, &((SampleState *)PG_GETARG_POINTER(0))->sample));
}

KDE_SQL_FUNCTION(kde_scan_step)
{
    ScanPassState *state = PG_ARGISNULL(0) ? NULL : (ScanPassState *)PG_GETARG_POINTER(0);

    if (unlikely(state == NULL)) {
        Host host = host_in(aggregate_memory(fcinfo));
        state = KDE_NEW(&host, ScanPassState, 1);
        state->reader.host = host;
        check_status(layout_decode(&host, aggregate_instructions(fcinfo), &state->layout),
                     "the scan's first argument");
        state->counts = tree_counts_create(&host, &state->layout);
        state->collector = collector_create(&state->reader.host, &state->layout, &state->counts);
        start_reader(&state->reader, fcinfo, state->layout.shape.dims, state->layout.shape.codings,
                     &state->counts.labels, state->counts.misfits.needed);
    }
    read_row(&state->reader, fcinfo, collector_next_row(state->collector));
    PG_RETURN_POINTER(state);
}

static Bytes encode_state(ScanPassState *state)
{
    Host host = host_in(CurrentMemoryContext);

    if (state->collector != NULL)
        collector_finish(state->collector);
    require_labels_within_limits(&state->counts.labels);
    return tree_counts_encode(&host, &state->counts);
}

static ScanPassState *decode_state(Bytes bytes, MemoryContext memory)
{
    Host host = host_in(memory);
    ScanPassState *state = KDE_NEW(&host, ScanPassState, 1);

    check_status(tree_counts_decode(&host, bytes, &state->counts), "a partial scan");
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
    check_status(tree_counts_merge(&host, &((ScanPassState *)PG_GETARG_POINTER(0))->counts, &other->counts),
                 "a partial scan");
    return PG_GETARG_DATUM(0);
}
