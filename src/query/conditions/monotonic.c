#include "query/conditions/monotonic.h"

#include "utils/timestamp.h"

#include "pg/keys.h"
#include "pg/name_lists.h"
#include "pg/zones.h"
#include "query/conditions/time_fields.h"

/* Each never falls, or never rises, as its first argument does. */
#define MONOTONIC_OF_NUMBER                                                        \
    "floor ceil ceiling round trunc sign sqrt cbrt ln log10 exp div width_bucket " \
    "to_timestamp int2 int4 int8 float4 float8 numeric"
/* These give a time, and keep its order while the zone's offset stays the same. */
#define MONOTONIC_OF_TIME "date_trunc timezone date timestamp timestamptz"

/* Adding months is not in order across days (30 and 31 January), nor adding days across a change of clock. */
static bool shift_keeps_order(Probes *probes, const AxisCall *call)
{
    const Const *other = other_operand(call);
    bool has_zone = call->input_type == TIMESTAMPTZOID;

    if (other->consttype != INTERVALOID)
        return other->consttype != TIMETZOID;

    const Interval *shift = DatumGetIntervalP(other->constvalue);
    if (shift->month != 0 && has_zone)
        return false;
    if (shift->month != 0)
        add_unit_probe(probes, call->input, "day");
    if (shift->day != 0 && has_zone) {
        int days = strcmp(call->name, "-") == 0 ? -shift->day : shift->day;

        add_clock_probe(probes, PROBE_CLOCK, call->input, session_timezone, 0);
        add_clock_probe(probes, PROBE_LOCAL_CLOCK, call->input, session_timezone, days);
    }
    return true;
}

static void add_inequality(Probes *probes, const AxisCall *call)
{
    const Const *bound = other_operand(call);
    /* x <= 5 and x > 5 turn above 5, as 5 >= x and 5 < x do. */
    bool turns_above = is_among(call->name, call->place == 0 ? "<= >" : ">= <");

    add_comparison_probe(probes, call->input, bound->consttype);
    add_threshold(probes, call->input, bound->consttype, bound->constvalue, turns_above);
}

static bool operator_keeps_order(Probes *probes, const AxisCall *call)
{
    if (list_length(call->arguments) == 1)
        return is_number_type(call->input_type) && is_among(call->name, "+ -");
    if (is_among(call->name, "< <= > >=")) {
        add_inequality(probes, call);
        return true;
    }
    if (is_time_type(call->input_type))
        return is_among(call->name, "+ -") && shift_keeps_order(probes, call);

    if (!is_number_type(call->input_type))
        return false;
    if (!is_number_type(call->result_type) && call->result_type != DATEOID)
        return false;
    /* c / x jumps at zero. */
    return is_among(call->name, call->place == 0 ? "+ - * /" : "+ - *");
}

static bool number_function_keeps_order(const AxisCall *call)
{
    if (call->place != 0 || !is_among(call->name, MONOTONIC_OF_NUMBER))
        return false;
    return is_number_type(call->result_type) || call->result_type == TIMESTAMPTZOID;
}

/* Local time goes back when a clock does, so a conversion keeps order only between two changes. */
static void add_conversion_probe(Probes *probes, const AxisCall *call, const pg_tz *zone)
{
    if (call->input_type == TIMESTAMPTZOID)
        add_clock_probe(probes, PROBE_CLOCK, call->input, zone, 0);
    else if (call->input_type == TIMESTAMPOID && call->result_type == TIMESTAMPTZOID)
        add_clock_probe(probes, PROBE_LOCAL_CLOCK, call->input, zone, 0);
}

static bool extract_keeps_order(Probes *probes, const AxisCall *call)
{
    if (!field_keeps_order(call))
        return false;
    if (strcmp(lower_case_argument(call, 0), "epoch") != 0)
        add_conversion_probe(probes, call, session_timezone);
    return true;
}

/* NULL if the call takes the session's zone. */
static const Const *zone_argument(const AxisCall *call)
{
    if (strcmp(call->name, "timezone") == 0 && list_length(call->arguments) == 2)
        return linitial(call->arguments);
    if (strcmp(call->name, "date_trunc") == 0 && list_length(call->arguments) == 3)
        return lthird(call->arguments);
    return NULL;
}

static bool time_function_keeps_order(Probes *probes, const AxisCall *call)
{
    if (is_extract(call))
        return extract_keeps_order(probes, call);
    if (strcmp(call->name, "date_bin") == 0)
        return call->place == 1;
    if (call->input_type == INTERVALOID || !is_among(call->name, MONOTONIC_OF_TIME) ||
        !is_time_type(call->result_type))
        return false;

    const Const *zone_name = zone_argument(call);
    const pg_tz *zone = session_timezone;

    /* A zone that is given as an interval has one offset. */
    if (zone_name != NULL && zone_name->consttype != TEXTOID)
        return true;
    if (zone_name != NULL && !zone_of_name(TextDatumGetCString(zone_name->constvalue), &zone))
        return false;
    add_conversion_probe(probes, call, zone);

    /* A date that is joined with a time of day is not followed. */
    return call->input_type != DATEOID || list_length(call->arguments) == 1 || call->place == 1;
}

static bool step_keeps_order(Probes *probes, const AxisCall *call)
{
    if (OidIsValid(call->opno))
        return operator_keeps_order(probes, call);
    if (is_number_type(call->input_type))
        return number_function_keeps_order(call);
    return time_function_keeps_order(probes, call);
}

static bool call_keeps_order(Probes *probes, const AxisCall *call)
{
    Probes tried = {list_copy(probes->probes), list_copy(probes->thresholds)};

    if (!keeps_order(&tried, call->input) || !step_keeps_order(&tried, call))
        return false;
    *probes = tried;
    return true;
}

/* x - x % c rounds towards zero. */
static bool is_rounding_by_remainder(Probes *probes, Node *node)
{
    const OpExpr *difference = (const OpExpr *)node;
    AxisCall remainder;

    if (!IsA(node, OpExpr) || list_length(difference->args) != 2)
        return false;
    if (!read_axis_call(lsecond(difference->args), &remainder) || !is_among(remainder.name, "% mod") ||
        remainder.place != 0)
        return false;
    if (!equal(remainder.input, linitial(difference->args)) || strcmp(get_opname(difference->opno), "-") != 0)
        return false;
    return keeps_order(probes, remainder.input);
}

/* greatest or least of constants and of one expression that keeps order. */
static bool clamp_keeps_order(Probes *probes, const MinMaxExpr *clamp)
{
    Node *varying = NULL;
    ListCell *cell;

    foreach (cell, clamp->args) {
        if (IsA(lfirst(cell), Const))
            continue;
        if (varying != NULL)
            return false;
        varying = lfirst(cell);
    }
    return varying != NULL && keeps_order(probes, varying);
}

bool keeps_order(Probes *probes, Node *node)
{
    AxisCall call;

    check_stack_depth();
    if (IsA(node, Param))
        return true;
    if (IsA(node, RelabelType)) {
        Node *argument = (Node *)((RelabelType *)node)->arg;

        /* An integer relabelled as an OID no longer sorts as one. */
        return base_type(node) == base_type(argument) && keeps_order(probes, argument);
    }
    /* Finite values are not NULL. */
    if (IsA(node, CoalesceExpr))
        return keeps_order(probes, linitial(((CoalesceExpr *)node)->args));
    if (IsA(node, MinMaxExpr))
        return clamp_keeps_order(probes, (const MinMaxExpr *)node);
    if (read_axis_call(node, &call))
        return call_keeps_order(probes, &call);
    return is_rounding_by_remainder(probes, node);
}
