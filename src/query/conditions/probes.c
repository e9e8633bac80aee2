#include "query/conditions/probes.h"

#include "access/nbtree.h"
#include "access/transam.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/date.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#include "pg/keys.h"
#include "pg/sql_values.h"
#include "pg/zones.h"

typedef enum {
    PROBE_VALUE,
    PROBE_RANK,      /* the value's place among some bounds */
    PROBE_TRUNCATED, /* the time, cut to a unit */
    PROBE_CLOCK,     /* which of a zone's offsets is in force */
    PROBE_LOCAL_CLOCK
} ProbeKind;

typedef struct Probe {
    ProbeKind kind;
    Formula *formula;
    Oid type;
    FmgrInfo compare;
    Datum *bounds, unit;
    int bound_count;
    const pg_tz *zone;
    int days; /* added to a timestamptz's local time, for its local clock */
} Probe;

static bool has_input(Node *node, void *unused)
{
    return node != NULL &&
           (IsA(node, Param) || IsA(node, CaseTestExpr) || expression_tree_walker(node, has_input, NULL));
}

static Node *bare(Node *node)
{
    while (IsA(node, RelabelType))
        node = (Node *)((RelabelType *)node)->arg;
    return node;
}

static Oid base_type(Node *node)
{
    Oid type = exprType(node);
    return type < FirstGenbkiObjectId ? type : getBaseType(type);
}

static Probe *add_probe(Probes *probes, ProbeKind kind, Node *node)
{
    Probe *probe = palloc(sizeof(Probe));

    *probe = (Probe){.kind = kind, .formula = formula_of((Expr *)node), .type = base_type(node)};
    probes->probes = lappend(probes->probes, probe);
    return probe;
}

static void watch_clock(Probes *probes, ProbeKind kind, Node *time, const pg_tz *zone, int days)
{
    long offset;

    if (zone == NULL || pg_get_timezone_offset(zone, &offset))
        return;
    Probe *probe = add_probe(probes, kind, time);
    probe->zone = zone;
    probe->days = days;
}

static void watch_unit(Probes *probes, Node *time, const char *unit)
{
    add_probe(probes, PROBE_TRUNCATED, time)->unit = CStringGetTextDatum(unit);
    if (base_type(time) == TIMESTAMPTZOID)
        watch_clock(probes, PROBE_CLOCK, time, session_timezone, 0);
}

/* A built-in function or operator, of which one argument depends on the axis and the others are constants. */
typedef struct Step {
    const char *name;
    Oid opno;
    List *arguments;
    int place;
    Node *input;
    Oid input_type, result_type;
} Step;

static bool read_step(Node *node, Step *step)
{
    bool is_operator = IsA(node, OpExpr);

    if (!is_operator && !IsA(node, FuncExpr))
        return false;
    *step = (Step){.opno = is_operator ? ((OpExpr *)node)->opno : InvalidOid,
                   .arguments = is_operator ? ((OpExpr *)node)->args : ((FuncExpr *)node)->args,
                   .result_type = exprType(node)};
    for (int i = 0; i < list_length(step->arguments); i++) {
        Node *argument = list_nth(step->arguments, i);
        if (IsA(argument, Const) && !((Const *)argument)->constisnull)
            continue;
        if (step->input != NULL)
            return false;
        step->input = argument;
        step->place = i;
    }
    if (step->input == NULL)
        return false;
    step->input_type = base_type(step->input);
    step->name = is_operator ? get_opname(step->opno) : get_func_name(((FuncExpr *)node)->funcid);
    return is_number_type(step->input_type) || is_time_type(step->input_type) ||
           step->input_type == INTERVALOID;
}

static const Const *constant(const Step *step, int place)
{
    return list_nth(step->arguments, place);
}

static char *lower_text(const Const *word)
{
    char *string = TextDatumGetCString(word->constvalue);

    for (char *at = string; *at != '\0'; at++)
        *at = (char)pg_ascii_tolower(*at);
    return string;
}

/* The unit within which a field of extract is constant; "" if the field keeps order, and NULL if neither. */
static const char *unit_of_field(const Step *step)
{
    char *field = lower_text(constant(step, 0));
    int value, type = DecodeUnits(0, field, &value);

    type = type == UNKNOWN_FIELD ? DecodeSpecial(0, field, &value) : type;
    if (type == RESERV && value == DTK_EPOCH)
        return "";
    if (type != UNITS || step->input_type == INTERVALOID)
        return NULL;
    if (value == DTK_YEAR || value == DTK_ISOYEAR || value == DTK_DECADE || value == DTK_CENTURY ||
        value == DTK_MILLENNIUM)
        return "";
    return value == DTK_QUARTER                                                              ? "quarter"
           : value == DTK_MONTH                                                              ? "month"
           : value == DTK_WEEK                                                               ? "week"
           : value == DTK_DAY || value == DTK_DOW || value == DTK_ISODOW || value == DTK_DOY ? "day"
           : value == DTK_HOUR                                                               ? "hour"
           : value == DTK_MINUTE                                                             ? "minute"
                                                                                             : NULL;
}

/* Letters in quoted text can only make the unit finer than it need be. */
static const char *unit_of_format(const Step *step)
{
    const char *format = lower_text(constant(step, 1));

    if (strstr(format, "ms") || strstr(format, "us") || strstr(format, "ff"))
        return NULL;
    if (strstr(format, "ss") || strstr(format, "mi"))
        return strstr(format, "ss") ? "second" : "minute";
    if (strstr(format, "hh") || strstr(format, "am") || strstr(format, "pm") || strstr(format, ".m") ||
        strstr(format, "tz"))
        return "hour";
    return strpbrk(format, "dwij") != NULL ? "day" : "month";
}

/*
 * Adding months is not in order across days (30 and 31 January), nor adding days across a change of the
 * clock.
 */
static bool shift_keeps_order(Probes *probes, const Step *step)
{
    const Const *other = constant(step, 1 - step->place);

    if (other->consttype != INTERVALOID)
        return other->consttype != TIMETZOID;
    const Interval *shift = DatumGetIntervalP(other->constvalue);
    if (shift->month != 0 && step->input_type == TIMESTAMPTZOID)
        return false;
    if (shift->month != 0)
        watch_unit(probes, step->input, "day");
    if (shift->day != 0 && step->input_type == TIMESTAMPTZOID) {
        watch_clock(probes, PROBE_CLOCK, step->input, session_timezone, 0);
        watch_clock(probes, PROBE_LOCAL_CLOCK, step->input, session_timezone,
                    step->name[0] == '-' ? -shift->day : shift->day);
    }
    return true;
}

static void note_threshold(Probes *probes, Node *input, Oid bound_type, Datum bound, bool above)
{
    while (IsA(input = bare(input), FuncExpr) && ((FuncExpr *)input)->funcformat != COERCE_EXPLICIT_CALL &&
           list_length(((FuncExpr *)input)->args) == 1)
        input = linitial(((FuncExpr *)input)->args);
    if (!IsA(input, Param) || !is_number_type(bound_type))
        return;
    Threshold *threshold = palloc(sizeof(Threshold));
    *threshold = (Threshold){real_of_number(bound_type, bound), above};
    probes->thresholds = lappend(probes->thresholds, threshold);
}

/* A timestamp is compared with a timestamptz as one, in the session's zone. */
static void watch_comparison(Probes *probes, Node *input, Oid bound_type)
{
    if (base_type(input) == TIMESTAMPOID && bound_type == TIMESTAMPTZOID)
        watch_clock(probes, PROBE_LOCAL_CLOCK, input, session_timezone, 0);
}

static bool operator_keeps_order(Probes *probes, const Step *step)
{
    if (list_length(step->arguments) == 1)
        return is_number_type(step->input_type) && is_among(step->name, "+ -");
    if (is_among(step->name, "< <= > >=")) {
        const Const *bound = constant(step, 1 - step->place);
        watch_comparison(probes, step->input, bound->consttype);
        note_threshold(probes, step->input, bound->consttype, bound->constvalue,
                       is_among(step->name, "<= >") == (step->place == 0));
        return true;
    }
    if (is_number_type(step->input_type))
        return (is_number_type(step->result_type) || step->result_type == DATEOID) &&
               (is_among(step->name, "+ - *") || (strcmp(step->name, "/") == 0 && step->place == 0));
    return is_time_type(step->input_type) && is_among(step->name, "+ -") && shift_keeps_order(probes, step);
}

static bool time_function_keeps_order(Probes *probes, const Step *step)
{
    const pg_tz *zone = session_timezone;
    int count = list_length(step->arguments);
    int zone_place = strcmp(step->name, "timezone") == 0 && count == 2     ? 0
                     : strcmp(step->name, "date_trunc") == 0 && count == 3 ? 2
                                                                           : -1;

    if (is_among(step->name, "extract date_part")) {
        const char *unit = unit_of_field(step);
        if (unit == NULL || *unit != '\0')
            return false;
        zone = strcmp(lower_text(constant(step, 0)), "epoch") == 0 ? NULL : zone;
    } else if (strcmp(step->name, "date_bin") == 0) {
        return step->place == 1;
    } else if (step->input_type == INTERVALOID ||
               !is_among(step->name, "date_trunc timezone date timestamp timestamptz") ||
               !is_time_type(step->result_type)) {
        return false;
    }
    if (zone_place >= 0 && constant(step, zone_place)->consttype != TEXTOID)
        return true;
    if (zone_place >= 0 && !zone_of_name(TextDatumGetCString(constant(step, zone_place)->constvalue), &zone))
        return false;
    if (step->input_type == TIMESTAMPTZOID)
        watch_clock(probes, PROBE_CLOCK, step->input, zone, 0);
    else if (step->input_type == TIMESTAMPOID && step->result_type == TIMESTAMPTZOID)
        watch_clock(probes, PROBE_LOCAL_CLOCK, step->input, zone, 0);
    return step->input_type != DATEOID || count == 1 || step->place == 1;
}

static bool keeps_order(Probes *probes, Node *node);

/* x - x % c rounds towards zero. */
static bool is_rounding_by_remainder(Probes *probes, Node *node)
{
    OpExpr *difference = (OpExpr *)node;
    Step remainder;

    return IsA(node, OpExpr) && list_length(difference->args) == 2 &&
           read_step(lsecond(difference->args), &remainder) && is_among(remainder.name, "% mod") &&
           remainder.place == 0 && equal(remainder.input, linitial(difference->args)) &&
           strcmp(get_opname(difference->opno), "-") == 0 && keeps_order(probes, remainder.input);
}

/*
 * Whether the node never falls, or never rises, between keys at which the probes that this adds are the same.
 */
static bool keeps_order(Probes *probes, Node *node)
{
    Step step;

    check_stack_depth();
    if (IsA(node, Param))
        return true;
    /* An integer relabelled as an OID no longer sorts as one. */
    if (IsA(node, RelabelType))
        return base_type(node) == base_type((Node *)((RelabelType *)node)->arg) &&
               keeps_order(probes, (Node *)((RelabelType *)node)->arg);
    /* Finite values are not NULL. */
    if (IsA(node, CoalesceExpr))
        return keeps_order(probes, linitial(((CoalesceExpr *)node)->args));
    if (IsA(node, MinMaxExpr)) {
        Node *varying = NULL;
        ListCell *cell;
        foreach (cell, ((MinMaxExpr *)node)->args)
            if (!IsA(lfirst(cell), Const) && (varying = varying == NULL ? lfirst(cell) : node) == node)
                return false;
        return varying != NULL && keeps_order(probes, varying);
    }
    if (!read_step(node, &step))
        return is_rounding_by_remainder(probes, node);
    Probes own = {list_copy(probes->probes), list_copy(probes->thresholds)};
    bool keeps =
        keeps_order(&own, step.input) &&
        (OidIsValid(step.opno) ? operator_keeps_order(&own, &step)
         : is_number_type(step.input_type)
             ? step.place == 0 && (is_number_type(step.result_type) || step.result_type == TIMESTAMPTZOID) &&
                   is_among(step.name,
                            "floor ceil ceiling round trunc sign sqrt cbrt ln log10 exp div width_bucket "
                            "to_timestamp int2 int4 int8 float4 float8 numeric")
             : time_function_keeps_order(&own, &step));
    *probes = keeps ? own : *probes;
    return keeps;
}

static int compare_bounds(const void *a, const void *b, void *compare)
{
    return DatumGetInt32(FunctionCall2(compare, *(const Datum *)a, *(const Datum *)b));
}

/* A comparison with each of some constants is settled by the input's rank among them. */
static bool pin_by_rank(Probes *probes, Oid opno, Node *input, Node *other, bool is_array)
{
    const Const *bounds = (const Const *)other;
    Oid type = base_type(input);

    if (!IsA(other, Const) || bounds->constisnull || !(is_number_type(type) || is_time_type(type)) ||
        !is_among(get_opname(opno), "= <> < <= > >="))
        return false;
    Oid bound_type = is_array ? get_element_type(bounds->consttype) : bounds->consttype;
    Oid function = get_opfamily_proc(lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf, type,
                                     bound_type, BTORDER_PROC);
    if (!OidIsValid(function) || !keeps_order(probes, input))
        return false;
    watch_comparison(probes, input, bound_type);
    Probe *probe = add_probe(probes, PROBE_RANK, input);
    ArrayType *array = is_array ? DatumGetArrayTypeP(bounds->constvalue) : NULL;
    ArrayIterator iterator = is_array ? array_create_iterator(array, 0, NULL) : NULL;
    NullableDatum element = {.value = bounds->constvalue};
    fmgr_info(function, &probe->compare);
    probe->bounds =
        palloc(sizeof(Datum) * (is_array ? ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) + 1 : 1));
    for (bool more = !is_array || array_iterate(iterator, &element.value, &element.isnull); more;
         more = is_array && array_iterate(iterator, &element.value, &element.isnull))
        if (!element.isnull) {
            probe->bounds[probe->bound_count++] = element.value;
            note_threshold(probes, input, bound_type, element.value, false);
            note_threshold(probes, input, bound_type, element.value, true);
        }
    /* Local times sort otherwise than the moments that they name, so they are ranked as those. */
    if (type == TIMESTAMPTZOID && bound_type == TIMESTAMPOID && is_array) {
        for (int i = 0; i < probe->bound_count; i++)
            probe->bounds[i] = DirectFunctionCall1(timestamp_timestamptz, probe->bounds[i]);
        probe->compare = lookup_type_cache(bound_type = type, TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo;
    }
    qsort_arg(probe->bounds, probe->bound_count, sizeof(Datum), compare_bounds,
              &lookup_type_cache(bound_type, TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo);
    return true;
}

/* Adds probes that make the node constant. Whatever is not understood is constant where its parts are. */
static bool pin(Node *node, void *context)
{
    Probes *probes = context;
    const char *unit;
    Step step;

    if (!has_input(node, NULL))
        return false;
    bool is_step = read_step(node, &step);
    /* Scaling and shifting merge no values, so the input serves as well, and costs less. */
    if (is_step && OidIsValid(step.opno) && is_among(step.name, "+ - *"))
        return pin(step.input, probes);
    if (IsA(node, NullTest) && keeps_order(probes, (Node *)((NullTest *)node)->arg))
        return false;
    if (keeps_order(probes, node)) {
        add_probe(probes, PROBE_VALUE, node);
        return false;
    }
    if (IsA(node, ScalarArrayOpExpr) || IsA(node, DistinctExpr)) {
        List *arguments =
            IsA(node, DistinctExpr) ? ((DistinctExpr *)node)->args : ((ScalarArrayOpExpr *)node)->args;
        if (pin_by_rank(probes,
                        IsA(node, DistinctExpr) ? ((DistinctExpr *)node)->opno
                                                : ((ScalarArrayOpExpr *)node)->opno,
                        linitial(arguments), lsecond(arguments), IsA(node, ScalarArrayOpExpr)))
            return false;
    }
    if (is_step && OidIsValid(step.opno) && list_length(step.arguments) == 2 &&
        pin_by_rank(probes, step.opno, step.input, list_nth(step.arguments, 1 - step.place), false))
        return false;
    if (is_step && is_time_type(step.input_type) &&
        (unit = is_among(step.name, "extract date_part") ? unit_of_field(&step)
                : strcmp(step.name, "to_char") == 0      ? unit_of_format(&step)
                                                         : NULL) != NULL &&
        *unit != '\0' && keeps_order(probes, step.input)) {
        watch_unit(probes, step.input, unit);
        return false;
    }
    return expression_tree_walker(node, pin, probes);
}

Probes find_probes(const List *formulas)
{
    Probes probes = {NIL, NIL};

    for (int i = 0; i < list_length(formulas); i++)
        (void)pin((Node *)((const Formula *)list_nth(formulas, i))->expression, &probes);
    return probes;
}

static int64 rank_among_bounds(Probe *probe, Datum value)
{
    int first = 0, end = probe->bound_count;

    while (first < end) {
        int middle = (first + end) / 2,
            order = DatumGetInt32(FunctionCall2(&probe->compare, value, probe->bounds[middle]));
        if (order == 0)
            return 2 * (int64)middle + 1;
        *(order < 0 ? &end : &first) = order < 0 ? middle : middle + 1;
    }
    return 2 * (int64)first;
}

static int64 read_probe(Probe *probe, Datum value)
{
    if (probe->kind == PROBE_RANK)
        return rank_among_bounds(probe, value);
    if (probe->kind == PROBE_TRUNCATED)
        return DatumGetInt64(DirectFunctionCall2(
            probe->type == TIMESTAMPTZOID ? timestamptz_trunc : timestamp_trunc, probe->unit,
            probe->type == DATEOID ? DirectFunctionCall1(date_timestamp, value) : value));
    if (probe->kind == PROBE_CLOCK)
        return clock_period(probe->zone, DatumGetInt64(value));
    if (probe->kind == PROBE_LOCAL_CLOCK)
        return local_clock_period(probe->zone,
                                  DatumGetInt64(probe->type == TIMESTAMPTZOID
                                                    ? DirectFunctionCall1(timestamptz_timestamp, value)
                                                    : value),
                                  probe->days);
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

    if (one->size != list_length(probes->probes) || one->size > SIGNATURE_BYTES)
        return false;
    for (int i = 0; i < one->size; i++)
        differences += one->bytes[i] != other->bytes[i];
    return differences == 1;
}
