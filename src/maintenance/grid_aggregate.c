/*
 * kde_census, the aggregate that counts a table for its grids. Its first argument is the encoded counts of no
 * rows. Then come the axes, the measures and the group columns.
 */
#include "maintenance/row_reader.h"

#include "pg/group_limits.h"
#include "synopsis/grid/grid_counts.h"
#include "synopsis/grid/grid_counts_format.h"

/* A state that was combined or deserialized has the grid counts alone. */
typedef struct GridScanState {
    GridCounts counts;
    RowReader reader;
} GridScanState;

static GridScanState *decode_state(Bytes bytes, MemoryContext memory)
{
    Host host = host_in(memory);
    GridScanState *state = KDE_NEW(&host, GridScanState, 1);

    state->reader.host = host;
    check_status(grid_counts_decode(&host, bytes, &state->counts), "the count for the grids");
    return state;
}

static GridScanState *start_counting(FunctionCallInfo fcinfo)
{
    MemoryContext memory = aggregate_memory(fcinfo);
    GridScanState *state = decode_state(aggregate_instructions(fcinfo), memory);
    GridCounts *counts = &state->counts;

    start_reader(&state->reader, fcinfo, counts->shape.columns, counts->shape.codings, &counts->labels,
                 counts->needed_scales);
    return state;
}

/* SQL can supply the instructions, so they may ask this of any type. */
static inline void note_spelling(Spelling *spelling, Oid type, Datum value)
{
    if (type_has_spellings(type))
        *spelling = spelling_merge(*spelling, spelling_of_datum(type, value));
}

KDE_SQL_FUNCTION(kde_census_step)
{
    GridScanState *state = PG_ARGISNULL(0) ? NULL : (GridScanState *)PG_GETARG_POINTER(0);
    GridRow row;

    if (unlikely(state == NULL))
        state = start_counting(fcinfo);

    for (int c = 0; c < state->counts.shape.columns; c++) {
        row.classes[c] = read_key(&state->reader, fcinfo, c, &row.keys[c]);
        if (state->counts.spellings[c] != SPELLING_UNKNOWN && row.classes[c] == CLASS_FINITE)
            note_spelling(&state->counts.spellings[c], state->reader.types[c],
                          PG_GETARG_DATUM(FIRST_COLUMN_ARGUMENT + c));
    }
    row.group = read_group(&state->reader, fcinfo);
    grid_counts_add(&state->reader.host, &state->counts, &row);
    PG_RETURN_POINTER(state);
}

static Bytes encode_state(GridScanState *state)
{
    Host host = host_in(CurrentMemoryContext);

    require_labels_within_limits(&state->counts.labels);
    return grid_counts_encode(&host, &state->counts);
}

/* Both the final and the serial function. */
KDE_SQL_FUNCTION(kde_census_result)
{
    return datum_of_bytes(encode_state((GridScanState *)PG_GETARG_POINTER(0)));
}

KDE_SQL_FUNCTION(kde_census_deserialize)
{
    PG_RETURN_POINTER(decode_state(bytes_of_datum(PG_GETARG_DATUM(0)), CurrentMemoryContext));
}

/* A worker that got no rows has no state. */
KDE_SQL_FUNCTION(kde_census_combine)
{
    MemoryContext memory = aggregate_memory(fcinfo);

    if (PG_ARGISNULL(1)) {
        fcinfo->isnull = PG_ARGISNULL(0);
        return PG_GETARG_DATUM(0);
    }

    GridScanState *other = (GridScanState *)PG_GETARG_POINTER(1);
    /* The other state is in short-lived memory, so it is copied. */
    if (PG_ARGISNULL(0))
        PG_RETURN_POINTER(decode_state(encode_state(other), memory));

    GridScanState *state = (GridScanState *)PG_GETARG_POINTER(0);
    check_status(grid_counts_merge(&state->reader.host, &state->counts, &other->counts),
                 "the count for the grids");
    PG_RETURN_POINTER(state);
}
