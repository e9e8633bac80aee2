#include "query/conditions/probes.h"

#include "utils/date.h"
#include "utils/timestamp.h"

#include "pg/keys.h"
#include "pg/zones.h"
#include "query/conditions/axis_call.h"

Probe *add_probe(Probes *probes, ProbeKind kind, Node *expression)
{
    Probe *probe = palloc(sizeof(Probe));

    *probe = (Probe){.kind = kind, .formula = formula_of((Expr *)expression), .type = base_type(expression)};
    probes->probes = lappend(probes->probes, probe);
    return probe;
}

void add_clock_probe(Probes *probes, ProbeKind kind, Node *time, const pg_tz *zone, int days)
{
    long only_offset;

    if (zone == NULL || pg_get_timezone_offset(zone, &only_offset))
        return;

    Probe *probe = add_probe(probes, kind, time);
    probe->zone = zone;
    probe->days = days;
}

void add_unit_probe(Probes *probes, Node *time, const char *unit)
{
    Probe *probe = add_probe(probes, PROBE_TRUNCATED, time);

    probe->unit = CStringGetTextDatum(unit);
    if (probe->type == TIMESTAMPTZOID)
        add_clock_probe(probes, PROBE_CLOCK, time, session_timezone, 0);
}

/* A timestamp is compared with a timestamptz as one, in the session's zone. */
void add_comparison_probe(Probes *probes, Node *compared, Oid bound_type)
{
    if (base_type(compared) == TIMESTAMPOID && bound_type == TIMESTAMPTZOID)
        add_clock_probe(probes, PROBE_LOCAL_CLOCK, compared, session_timezone, 0);
}

static Node *without_casts(Node *node)
{
    const FuncExpr *call = (const FuncExpr *)node;

    if (IsA(node, RelabelType))
        return without_casts((Node *)((RelabelType *)node)->arg);
    if (IsA(node, FuncExpr) && call->funcformat != COERCE_EXPLICIT_CALL && list_length(call->args) == 1)
        return without_casts(linitial(call->args));
    return node;
}

void add_threshold(Probes *probes, Node *compared, Oid bound_type, Datum bound, bool above)
{
    if (!IsA(without_casts(compared), Param) || !is_number_type(bound_type))
        return;

    Threshold *threshold = palloc(sizeof(Threshold));
    *threshold = (Threshold){.bound = real_of_number(bound_type, bound), .above = above};
    probes->thresholds = lappend(probes->thresholds, threshold);
}

/* Odd on a bound, and even between two. */
static int64 rank_among_bounds(Probe *probe, Datum value)
{
    int first = 0;
    int end = probe->bound_count;

    while (first < end) {
        int middle = (first + end) / 2;
        int order = DatumGetInt32(FunctionCall2(&probe->compare, value, probe->bounds[middle]));

        if (order == 0)
            return 2 * (int64)middle + 1;
        if (order < 0)
            end = middle;
        else
            first = middle + 1;
    }
    return 2 * (int64)first;
}

static int64 truncated_time(const Probe *probe, Datum time)
{
    if (probe->type == TIMESTAMPTZOID)
        return DatumGetInt64(DirectFunctionCall2(timestamptz_trunc, probe->unit, time));
    if (probe->type == DATEOID)
        time = DirectFunctionCall1(date_timestamp, time);
    return DatumGetInt64(DirectFunctionCall2(timestamp_trunc, probe->unit, time));
}

static int64 local_time(const Probe *probe, Datum time)
{
    if (probe->type == TIMESTAMPTZOID)
        time = DirectFunctionCall1(timestamptz_timestamp, time);
    return DatumGetInt64(time);
}

static int64 read_probe(Probe *probe, Datum value)
{
    switch (probe->kind) {
    case PROBE_RANK:
        return rank_among_bounds(probe, value);
    case PROBE_TRUNCATED:
        return truncated_time(probe, value);
    case PROBE_CLOCK:
        return clock_period(probe->zone, DatumGetInt64(value));
    case PROBE_LOCAL_CLOCK:
        return local_clock_period(probe->zone, local_time(probe, value), probe->days);
    case PROBE_VALUE:
        break;
    }
    return (int64)value;
}

static void append_to_signature(Signature *signature, const void *bytes, int size)
{
    if (signature->size + size <= SIGNATURE_BYTES)
        memcpy(signature->bytes + signature->size, bytes, size);
    signature->size += size;
}

/* No probe is NULL at a finite value. */
void read_probes(Evaluator *evaluator, const Probes *probes, Signature *signature)
{
    ListCell *cell;

    signature->size = 0;
    foreach (cell, probes->probes) {
        Probe *probe = lfirst(cell);
        Datum value = evaluate(evaluator, probe->formula).value;
        if (probe->kind == PROBE_VALUE && probe->type == NUMERICOID) {
            append_to_signature(signature, DatumGetPointer(value), (int)VARSIZE_ANY(DatumGetPointer(value)));
        } else if (probe->kind == PROBE_VALUE && probe->type == INTERVALOID) {
            append_to_signature(signature, DatumGetPointer(value), sizeof(Interval));
        } else if (probe->type == BOOLOID) {
            append_to_signature(signature, &(bool){DatumGetBool(value)}, 1);
        } else {
            int64 reading = read_probe(probe, value);
            append_to_signature(signature, &reading, sizeof reading);
        }
    }
}

/* Only a reading of eight bytes is a value, and only after others like it is its place known. */
bool value_in_signature(const Probes *probes, const Signature *signature, const Formula *formula,
                        Datum *value)
{
    int64 reading;
    ListCell *cell;

    foreach (cell, probes->probes) {
        const Probe *probe = lfirst(cell);
        size_t place = foreach_current_index(cell) * sizeof reading;
        if (probe->type == BOOLOID || probe->type == NUMERICOID || probe->type == INTERVALOID ||
            place + sizeof reading > SIGNATURE_BYTES)
            return false;
        if (probe->kind == PROBE_VALUE && probe->formula->expression == formula->expression) {
            memcpy(&reading, signature->bytes + place, sizeof reading);
            *value = (Datum)reading;
            return true;
        }
    }
    return false;
}

bool differ_in_one_comparison(const Probes *probes, const Signature *one, const Signature *other)
{
    int differences = 0;

    /* Only a boolean takes one byte. */
    if (one->size != list_length(probes->probes) || one->size > SIGNATURE_BYTES)
        return false;
    for (int i = 0; i < one->size; i++)
        if (one->bytes[i] != other->bytes[i])
            differences++;
    return differences == 1;
}
