#include "query/request/fractions.h"

#include "pg/keys.h"
#include "pg/number.h"

static void check_fraction(double fraction)
{
    /* NaN fails both comparisons. */
    if (fraction >= 0 && fraction <= 1)
        return;
    ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
            errmsg("quantile fraction %g is not between 0 and 1", fraction), errhint("The median is 0.5."));
}

Fractions read_fractions(NullableDatum argument, bool is_array)
{
    Fractions fractions = {.count = 1};

    if (is_array && !argument.isnull) {
        fractions.shape = DatumGetArrayTypePCopy(argument.value);
        deconstruct_array(fractions.shape, FLOAT8OID, sizeof(double), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE,
                          &fractions.values, &fractions.nulls, &fractions.count);
    } else {
        fractions.values = palloc(sizeof(Datum));
        fractions.nulls = palloc(sizeof(bool));
        fractions.values[0] = argument.value;
        fractions.nulls[0] = argument.isnull;
    }
    for (int i = 0; i < fractions.count; i++)
        if (!fractions.nulls[i])
            check_fraction(DatumGetFloat8(fractions.values[i]));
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
    ArrayType *array = construct_md_array(values, fractions->nulls, ARR_NDIM(shape), ARR_DIMS(shape),
                                          ARR_LBOUND(shape), type, length, by_value, alignment);
    return (NullableDatum){.value = PointerGetDatum(array)};
}
