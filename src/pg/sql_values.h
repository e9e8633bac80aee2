/* What SQL functions share: lists of names, arrays, checks of arguments, and rows of results. */
#ifndef KDE_SQL_VALUES_H
#define KDE_SQL_VALUES_H

#include "pg/compat.h"

#include "nodes/pg_list.h"
#include "utils/array.h"

#define FEWEST_MAX_BYTES 1000

/* The elements of a text array, as strings; a NULL stays NULL. */
List *strings_of_array(Datum array);
Datum array_of_strings(const List *strings);
bool has_string(const List *strings, const char *string);
/* The words are separated by spaces. */
bool is_among(const char *name, const char *words);
/* Quoted where SQL needs that, and separated by commas. */
char *join_names(const List *names);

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

/* An error in a read-only transaction, in parallel mode, or on a standby. */
void require_writable(const char *function);
/* An error if it is NULL. */
void require_argument(FunctionCallInfo fcinfo, int index, const char *name);
/* 0 if the argument is NULL or absent. */
int64 read_max_bytes(FunctionCallInfo fcinfo, int index);
/* The index of `value` among the choices, in any case; or -1. */
int find_option(const char *value, const char *const *choices, int count);
/* The same, with an error that lists the choices. */
int choose_option(const char *value, const char *argument, const char *const *choices, int count);

/* A function that returns a set calls the first once, and the second for each row. */
void begin_result_set(FunctionCallInfo fcinfo);
void add_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls);
/* For one that returns a single row. */
Datum result_record(FunctionCallInfo fcinfo, Datum *values, bool *nulls);

#endif
