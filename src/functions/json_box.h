/* Reads the box of kde_estimate, a JSON object of columns, as the conditions of a WHERE clause. */
#ifndef KDE_JSON_BOX_H
#define KDE_JSON_BOX_H

#include "pg/compat.h"

#include "nodes/pg_list.h"
#include "utils/jsonb.h"

/* For a table that is locked. An error if the caller may not read one of the columns. */
List *clauses_of_box(Oid relid, Jsonb *box);

#endif
