/* Checks what a SQL function was called with, and in what kind of transaction. */
#ifndef KDE_SQL_ARGUMENTS_H
#define KDE_SQL_ARGUMENTS_H

#include "pg/compat.h"

#define FEWEST_MAX_BYTES 1000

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

#endif
