/* kde_census, the aggregate that counts a table for its grids. Its first argument is an encoded empty census.
 */
#include "maintenance/row_reader.h"

#include "synopsis/grid/grid_counts.h"

/* A state that was combined or deserialized has a census alone. */
typedef struct CensusState {
    Census census;
    RowReader reader;
} CensusState;

static CensusState *decode_state(Bytes bytes, MemoryContext memory)
{
    Host host = host_in(memory);
    CensusState *state = KDE_NEW(&host, CensusState, 1);

    state->reader.host = host;
    check_status(census_decode(&host, bytes, &state->census), "a census");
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
    CensusState *state = PG_ARGISNULL(0) ? NULL : (CensusState *)PG_GETARG_POINTER(0);
    CensusRow row;

    if (unlikely(state == NULL)) {
        state = decode_state(aggregate_instructions(fcinfo), aggregate_memory(fcinfo));
        Census *census = &state->census;
        start_reader(&state->reader, fcinfo, census->shape.columns, census->shape.codings, &census->labels,
                     census->needed_scales);
    }
    for (int c = 0; c < state->census.shape.columns; c++) {
        row.classes[c] = read_key(&state->reader, fcinfo, c, &row.keys[c]);
        if (state->census.spellings[c] != SPELLING_UNKNOWN && row.classes[c] == CLASS_FINITE)
            note_spelling(&state->census.spellings[c], state->reader.types[c],
                          PG_GETARG_DATUM(FIRST_COLUMN_ARGUMENT + c));
    }
    row.group = read_group(&state->reader, fcinfo);
    census_add(&state->reader.host, &state->census, &row);
    PG_RETURN_POINTER(state);
}

static Bytes encode_state(CensusState *state)
{
    Host host = host_in(CurrentMemoryContext);

    require_labels_within_limits(&state->census.labels);
    return census_encode(&host, &state->census);
}

/* Both the final and the serial function. */
KDE_SQL_FUNCTION(kde_census_result)
{
    return datum_of_bytes(encode_state((CensusState *)PG_GETARG_POINTER(0)));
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
    CensusState *other = (CensusState *)PG_GETARG_POINTER(1);
    if (PG_ARGISNULL(0))
        PG_RETURN_POINTER(decode_state(encode_state(other), memory));
    CensusState *state = (CensusState *)PG_GETARG_POINTER(0);
    check_status(census_merge(&state->reader.host, &state->census, &other->census), "a census");
    PG_RETURN_POINTER(state);
}
