/* What each column of a table is good for, judged by its statistics and keys. */
#ifndef KDE_COLUMN_ROLES_H
#define KDE_COLUMN_ROLES_H

#include "advisor/measure_table.h"

#define MOST_CATEGORY_VALUES 50000

typedef enum {
    ROLE_NONE,
    ROLE_TIME,
    ROLE_NUMBER,
    ROLE_CATEGORY,
    ROLE_LARGE_CATEGORY, /* of so many values that it needs a synopsis of its own */
    ROLE_SPARE_CATEGORY  /* of long values, or few rows to a value: only for a table with nothing else */
} Role;

typedef struct ColumnRole {
    char *name;
    Role role;
    const char *objection; /* why it has no role, or was last passed over */
} ColumnRole;

typedef struct TableRoles {
    List *columns; /* ColumnRoles of those that the caller may read, the ones with the fewest values first */
    char *append_key;
} TableRoles;

/* Analyzes the table if statistics are missing. A table with no rows has no columns here. */
TableRoles find_roles_of_columns(Oid relid, const TableSize *size);

#endif
