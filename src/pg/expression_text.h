/* Between an expression over a table's row and its text. Neither way locks the table. */
#ifndef KDE_EXPRESSION_TEXT_H
#define KDE_EXPRESSION_TEXT_H

#include "pg/column.h"

typedef struct Reading {
    Oid relid;
    const char *text;
    bool is_stored;              /* we wrote it, so the types that it names may have been renamed since */
    const List *names, *columns; /* what stored names stand for; others are looked up in the table */
    bool found_renames;          /* set if a column or a type is no longer called what the text calls it */
} Reading;

/* Under the present settings. Its Vars have TABLE_VARNO. */
Expr *parse_expression(Reading *reading);
/* Under the fixed settings. */
char *deparse_row_expression(Oid relid, Expr *expression);

#endif
