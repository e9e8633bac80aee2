#include "pg/sql_values.h"

#include <math.h>

#include "utils/float.h"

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
