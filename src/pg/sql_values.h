/* Converts between C values and the Datums of arrays and text. */
#ifndef KDE_SQL_VALUES_H
#define KDE_SQL_VALUES_H

#include "pg/compat.h"

#include "nodes/pg_list.h"
#include "utils/array.h"

/* The elements of a text array, as strings; a NULL stays NULL. */
List *strings_of_array(Datum array);
Datum array_of_strings(const List *strings);

/* The elements of a float8 array, which must all be finite. `argument` names it in errors. */
const double *finite_elements(ArrayType *array, const char *argument);
/* A matrix, or with `columns` 0 a vector. */
Datum array_of_doubles(const double *values, int rows, int columns);
/* As array_dims gives it, for messages. */
const char *array_shape_text(ArrayType *array);

/* By the type's input function, under the present settings. */
Datum datum_of_text(Oid type, char *text);
/* For a column of a result that may be NULL, whose flag is set apart. */
Datum text_or_nothing(const char *string);

#endif
