#include "pg/bandwidth_values.h"

#include "pg/bridge.h"
#include "pg/sql_arguments.h"

Method method_of_name(const char *name)
{
    const char *choices[1 + METHOD_COUNT] = {"auto"};

    for (int method = 0; method < METHOD_COUNT; method++)
        choices[1 + method] = method_names[method];

    int chosen = choose_option(name, "method", choices, lengthof(choices));
    return chosen == 0 ? METHOD_PLUGIN : (Method)(chosen - 1);
}

/* A matrix of one element may be given in any shape. */
static bool is_square_matrix(ArrayType *array, int dims)
{
    if (ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) != dims * dims)
        return false;
    return dims <= 1 || (ARR_NDIM(array) == 2 && ARR_DIMS(array)[0] == dims);
}

Bandwidth bandwidth_of_array(ArrayType *array, int dims, const char *argument)
{
    Bandwidth bandwidth;

    if (!is_square_matrix(array, dims))
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("%s has the shape %s, and must be %d by %d", argument, array_shape_text(array), dims,
                       dims),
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
