/* Passing arrays and sets of rows to and from SQL. */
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
/* Quoted and separated by commas. */
char *join_names(const List *names);

/* The elements of a float8 array, which must all be finite. `argument` names it in errors. */
const double *finite_elements(ArrayType *array, const char *argument);
/* A matrix, or with `columns` 0 a vector. */
Datum array_of_doubles(const double *values, int rows, int columns);

void require_writable(const char *function);
void require_argument(FunctionCallInfo fcinfo, int index, const char *name);
/* 0 if the argument is NULL or absent. */
int64 read_max_bytes(FunctionCallInfo fcinfo, int index);
/* The index of `value` among the choices, in any case; or -1. */
int find_option(const char *value, const char *const *choices, int count);
/* The same, with an error that lists the choices. */
int choose_option(const char *value, const char *argument, const char *const *choices, int count);

void begin_result_set(FunctionCallInfo fcinfo);
void add_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls);
Datum result_record(FunctionCallInfo fcinfo, Datum *values, bool *nulls);

#endif
