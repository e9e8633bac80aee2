/*
 * The two scans that make a tree, as aggregates: kde_pilot samples rows, and kde_scan counts them into a
 * layout. As aggregates they get postgres_fdw's pushdown from the server, and kde_scan gets parallel query
 * too. The first argument is the encoded empty sample or the layout. Then come the axes, and then the group
 * columns.
 */
#include "maintenance/row_reader.h"
#include "pg/group_limits.h"
#include "synopsis/tree/layout_format.h"
#include "synopsis/tree/tree_collector.h"
#include "synopsis/tree/tree_counts_format.h"

typedef struct SampleState {
    RowReader reader;
    Sample sample;
    Row *row;
} SampleState;

/* A state that was combined or deserialized has the counts alone. */
typedef struct TreeScanState {
    TreeCounts counts;
    RowReader reader;
    TreeLayout layout;
    Collector *collector;
} TreeScanState;

static inline void read_row(RowReader *reader, FunctionCallInfo fcinfo, Row *row)
{
    for (int a = 0; a < reader->keyed_columns; a++) {
        int64_t key;
        ValueClass class = read_key(reader, fcinfo, a, &key);
        row_set(row, a, class, key);
    }
    row->group = read_group(reader, fcinfo);
}

static SampleState *start_sampling(FunctionCallInfo fcinfo)
{
    Host host = host_in(aggregate_memory(fcinfo));
    SampleState *state = KDE_NEW(&host, SampleState, 1);
    Sample *sample = &state->sample;
    Sample given;

    /* Only the shape, the limit and the seed are taken, whatever rows the argument has. */
    check_status(sample_decode(&host, aggregate_instructions(fcinfo), &given), "the pilot's first argument");
    *sample = sample_create(&given.shape, given.limit, given.seed);
    state->row = (Row *)KDE_NEW(&host, char, row_bytes(sample->shape.dims));

    state->reader.host = host;
    start_reader(&state->reader, fcinfo, sample->shape.dims, sample->shape.codings, &sample->labels,
                 sample->misfits.needed);
    return state;
}

KDE_SQL_FUNCTION(kde_pilot_step)
{
    SampleState *state = PG_ARGISNULL(0) ? NULL : (SampleState *)PG_GETARG_POINTER(0);

    if (state == NULL)
        state = start_sampling(fcinfo);

    state->row->specials = 0;
    read_row(&state->reader, fcinfo, state->row);
    sample_add(&state->reader.host, &state->sample, state->row);
    PG_RETURN_POINTER(state);
}

KDE_SQL_FUNCTION(kde_pilot_result)
{
    SampleState *state = (SampleState *)PG_GETARG_POINTER(0);
    Host host = host_in(CurrentMemoryContext);

    return datum_of_bytes(sample_encode(&host, &state->sample));
}

static TreeScanState *start_counting(FunctionCallInfo fcinfo)
{
    Host host = host_in(aggregate_memory(fcinfo));
    TreeScanState *state = KDE_NEW(&host, TreeScanState, 1);

    state->reader.host = host;
    check_status(layout_decode(&host, aggregate_instructions(fcinfo), &state->layout),
                 "the scan's first argument");
    state->counts = tree_counts_create(&host, &state->layout);
    state->collector = collector_create(&state->reader.host, &state->layout, &state->counts);
    start_reader(&state->reader, fcinfo, state->layout.shape.dims, state->layout.shape.codings,
                 &state->counts.labels, state->counts.misfits.needed);
    return state;
}

KDE_SQL_FUNCTION(kde_scan_step)
{
    TreeScanState *state = PG_ARGISNULL(0) ? NULL : (TreeScanState *)PG_GETARG_POINTER(0);

    if (unlikely(state == NULL))
        state = start_counting(fcinfo);

    read_row(&state->reader, fcinfo, collector_next_row(state->collector));
    PG_RETURN_POINTER(state);
}

static Bytes encode_state(TreeScanState *state)
{
    Host host = host_in(CurrentMemoryContext);

    if (state->collector != NULL)
        collector_finish(state->collector);
    require_labels_within_limits(&state->counts.labels);
    return tree_counts_encode(&host, &state->counts);
}

static TreeScanState *decode_state(Bytes bytes, MemoryContext memory)
{
    Host host = host_in(memory);
    TreeScanState *state = KDE_NEW(&host, TreeScanState, 1);

    check_status(tree_counts_decode(&host, bytes, &state->counts), "a partial scan");
    return state;
}

/* Both the final and the serial function. */
KDE_SQL_FUNCTION(kde_scan_result)
{
    return datum_of_bytes(encode_state((TreeScanState *)PG_GETARG_POINTER(0)));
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

    TreeScanState *other = (TreeScanState *)PG_GETARG_POINTER(1);
    /* The other state is in short-lived memory, so it is copied. */
    if (PG_ARGISNULL(0))
        PG_RETURN_POINTER(decode_state(encode_state(other), host.arena));

    TreeScanState *state = (TreeScanState *)PG_GETARG_POINTER(0);
    check_status(tree_counts_merge(&host, &state->counts, &other->counts), "a partial scan");
    PG_RETURN_POINTER(state);
}
