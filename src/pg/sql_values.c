#include "pg/sql_values.h"

#include <math.h>

#include "access/htup_details.h"
#include "funcapi.h"
#include "tcop/utility.h"
#include "utils/float.h"
#include "utils/tuplestore.h"

List *strings_of_array(Datum array)
{
    List *strings = NIL;
    Datum *elements;
    bool *nulls;
    int count;

    deconstruct_array(DatumGetArrayTypeP(array), TEXTOID, -1, false, TYPALIGN_INT, &elements, &nulls, &count);
    for (int i = 0; i < count; i++)
        strings = lappend(strings, nulls[i] ? NULL : TextDatumGetCString(elements[i]));
    return strings;
}

Datum array_of_strings(const List *strings)
{
    int count = list_length(strings);
    int lower_bound = 1;
    Datum *elements = palloc0(sizeof(Datum) * count);
    bool *nulls = palloc(sizeof(bool) * count);

    for (int i = 0; i < count; i++) {
        nulls[i] = list_nth(strings, i) == NULL;
        if (!nulls[i])
            elements[i] = CStringGetTextDatum(list_nth(strings, i));
    }
    return PointerGetDatum(
        construct_md_array(elements, nulls, 1, &count, &lower_bound, TEXTOID, -1, false, TYPALIGN_INT));
}

bool has_string(const List *strings, const char *string)
{
    for (int i = 0; i < list_length(strings); i++)
        if (strcmp(list_nth(strings, i), string) == 0)
            return true;
    return false;
}

bool is_among(const char *name, const char *words)
{
    size_t length = strlen(name);

    if (length == 0)
        return false;
    for (const char *at = strstr(words, name); at != NULL; at = strstr(at + 1, name)) {
        bool starts_word = at == words || at[-1] == ' ';
        bool ends_word = at[length] == ' ' || at[length] == '\0';

        if (starts_word && ends_word)
            return true;
    }
    return false;
}

char *join_names(const List *names)
{
    StringInfoData joined;

    initStringInfo(&joined);
    for (int i = 0; i < list_length(names); i++)
        appendStringInfo(&joined, "%s%s", i > 0 ? ", " : "", quote_identifier(list_nth(names, i)));
    return joined.data;
}

const double *finite_elements(ArrayType *array, const char *argument)
{
    const double *values = (const double *)ARR_DATA_PTR(array);
    int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));

    if (array_contains_nulls(array))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s has a NULL element", argument),
                errhint("Leave out the rows that have one."));
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i]))
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("element %d of %s is %s", i + 1, argument, float8out_internal(values[i])),
                    errhint("Every element must be finite."));
    return values;
}

Datum array_of_doubles(const double *values, int rows, int columns)
{
    int count = rows * Max(columns, 1);
    int lengths[] = {rows, columns};
    int lower_bounds[] = {1, 1};
    Datum *elements = palloc(sizeof(Datum) * count);

    for (int i = 0; i < count; i++)
        elements[i] = Float8GetDatum(values[i]);
    return PointerGetDatum(construct_md_array(elements, NULL, columns > 0 ? 2 : 1, lengths, lower_bounds,
                                              FLOAT8OID, sizeof(double), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

const char *array_shape_text(ArrayType *array)
{
    if (ARR_NDIM(array) <= 0)
        return "[]";
    return TextDatumGetCString(DirectFunctionCall1(array_dims, PointerGetDatum(array)));
}

Datum datum_of_text(Oid type, char *text)
{
    Oid input, parameter;

    getTypeInputInfo(type, &input, &parameter);
    return OidInputFunctionCall(input, text, parameter, -1);
}

Datum text_or_nothing(const char *string)
{
    return string != NULL ? CStringGetTextDatum(string) : (Datum)0;
}

void require_argument(FunctionCallInfo fcinfo, int index, const char *name)
{
    if (PG_ARGISNULL(index))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be NULL", name),
                errhint("Give it a value, or leave it out if it has a default."));
}

int find_option(const char *value, const char *const *choices, int count)
{
    for (int i = 0; i < count; i++)
        if (pg_strcasecmp(value, choices[i]) == 0)
            return i;
    return -1;
}

/* As in 'a', 'b' or 'c'. */
static char *list_choices(const char *const *choices, int count)
{
    StringInfoData listed;

    initStringInfo(&listed);
    for (int i = 0; i < count; i++) {
        if (i > 0)
            appendStringInfoString(&listed, i + 1 < count ? ", " : " or ");
        appendStringInfo(&listed, "'%s'", choices[i]);
    }
    return listed.data;
}

int choose_option(const char *value, const char *argument, const char *const *choices, int count)
{
    int found = find_option(value, choices, count);

    if (found < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("unknown %s \"%s\"", argument, value),
                errhint("Use %s.", list_choices(choices, count)));
    return found;
}

static TupleDesc result_description(FunctionCallInfo fcinfo)
{
    TupleDesc description;

    if (get_call_result_type(fcinfo, NULL, &description) != TYPEFUNC_COMPOSITE)
        elog(ERROR, "the function must return a row type");
    return BlessTupleDesc(description);
}

void begin_result_set(FunctionCallInfo fcinfo)
{
    ReturnSetInfo *set = (ReturnSetInfo *)fcinfo->resultinfo;

    if (set == NULL || !IsA(set, ReturnSetInfo) || !(set->allowedModes & SFRM_Materialize))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("set-valued function called in context that cannot accept a set"));
    MemoryContext caller = MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
    set->returnMode = SFRM_Materialize;
    set->setDesc = result_description(fcinfo);
    set->setResult = tuplestore_begin_heap(set->allowedModes & SFRM_Materialize_Random, false, work_mem);
    MemoryContextSwitchTo(caller);
}

void add_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    ReturnSetInfo *set = (ReturnSetInfo *)fcinfo->resultinfo;
    tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

Datum result_record(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    return HeapTupleGetDatum(heap_form_tuple(result_description(fcinfo), values, nulls));
}

void require_writable(const char *function)
{
    PreventCommandIfReadOnly(function);
    PreventCommandIfParallelMode(function);
    PreventCommandDuringRecovery(function);
}

int64 read_max_bytes(FunctionCallInfo fcinfo, int index)
{
    if (index >= PG_NARGS() || PG_ARGISNULL(index))
        return 0;
    if (PG_GETARG_INT64(index) < FEWEST_MAX_BYTES)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("max_bytes %lld is out of range", (long long)PG_GETARG_INT64(index)),
                errhint("Give at least %d bytes; 4000000 suits most tables.", FEWEST_MAX_BYTES));
    return PG_GETARG_INT64(index);
}
