/* Lists of names, such as those of columns. */
#ifndef KDE_NAME_LISTS_H
#define KDE_NAME_LISTS_H

#include "pg/compat.h"

#include "nodes/pg_list.h"

bool has_string(const List *strings, const char *string);
/* The words are separated by spaces. */
bool is_among(const char *name, const char *words);
/* Quoted where SQL needs that, and separated by commas. */
char *join_names(const List *names);

#endif
