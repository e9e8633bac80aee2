#include "query/request/fractions.h"

#include "pg/keys.h"
#include "pg/number.h"

Fractions read_fractions(NullableDatum argument, bool is_array)
{
    Fractions fractions = {NULL, 1, palloc(sizeof(Datum)), palloc(sizeof(bool))};

    fractions.values[0] = argument.value;
    fractions.nulls[0] = argument.isnull;
    if (is_array && !argument.isnull) {
        fractions.shape = DatumGetArrayTypePCopy(argument.value);
        deconstruct_array(fractions.shape, FLOAT8OID, sizeof(double), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE,
                          &fractions.values, &fractions.nulls, &fractions.count);
    }
    for (int i = 0; i < fractions.count; i++)
        if (!fractions.nulls[i] &&
            !(DatumGetFloat8(fractions.values[i]) >= 0 && DatumGetFloat8(fractions.values[i]) <= 1))
            ereport(
                ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                errmsg("quantile fraction %g is not between 0 and 1", DatumGetFloat8(fractions.values[i])),
                errhint("The median is 0.5."));
    return fractions;
}

Datum datum_of_quantile(Oid type, Real value, int scale)
{
    Datum special = 0;

    if (!is_time_type(type))
        return datum_of_number(type, number_rounded(value, scale));
    if (isfinite(value))
        return datum_of_key(type, coding_of_type(type, -1), (int64_t)value);
    (void)datum_of_special(type, class_of_double((double)value), &special);
    return special;
}

NullableDatum quantile_result(const Fractions *fractions, Datum *values, Oid type)
{
    ArrayType *shape = fractions->shape;
    int16 length;
    bool by_value;
    char alignment;

    if (shape == NULL)
        return (NullableDatum){.value = values[0], .isnull = fractions->nulls[0]};
    get_typlenbyvalalign(type, &length, &by_value, &alignment);
    return (NullableDatum){.value = PointerGetDatum(
                               construct_md_array(values, fractions->nulls, ARR_NDIM(shape), ARR_DIMS(shape),
                                                  ARR_LBOUND(shape), type, length, by_value, alignment))};
}
