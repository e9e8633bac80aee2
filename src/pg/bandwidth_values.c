#include "pg/bandwidth_values.h"

#include "pg/bridge.h"

Method method_of_name(const char *name)
{
    const char *choices[METHOD_COUNT + 1] = {"auto"};

    memcpy((void *)(choices + 1), (const void *)method_names, sizeof method_names);
    int chosen = choose_option(name, "method", choices, lengthof(choices));
    return chosen == 0 ? METHOD_PLUGIN : (Method)(chosen - 1);
}

Bandwidth bandwidth_of_array(ArrayType *array, int dims, const char *argument)
{
    Bandwidth bandwidth;

    if (ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) != dims * dims ||
        (dims > 1 && (ARR_NDIM(array) != 2 || ARR_DIMS(array)[0] != dims)))
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("%s has the shape %s, and must be %d by %d", argument,
                       ARR_NDIM(array) > 0
                           ? TextDatumGetCString(DirectFunctionCall1(array_dims, PointerGetDatum(array)))
                           : "[]",
                       dims, dims),
                errhint("H has a row and a column for each column of the data."));
    check_status(bandwidth_from_matrix(finite_elements(array, argument), dims, &bandwidth), argument);
    return bandwidth;
}

void notice_search_bound(void)
{
    ereport(NOTICE, errmsg("the bandwidth search ended on its bound"),
            errdetail("With tied values, or few points in many columns, the cross-validation score falls "
                      "without end as the bandwidth shrinks."),
            errhint("The plugin method copes better with both."));
}
