/* Returns rows from a SQL function. */
#ifndef KDE_SQL_RESULTS_H
#define KDE_SQL_RESULTS_H

#include "pg/compat.h"

/* A function that returns a set calls the first once, and the second for each row. */
void begin_result_set(FunctionCallInfo fcinfo);
void add_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls);
/* For one that returns a single row. */
Datum result_record(FunctionCallInfo fcinfo, Datum *values, bool *nulls);

#endif
