/*
 * A column's signature changes with whatever changes how stored text reads as its values: its type, the names
 * of the enum values anywhere inside that type, and the fields of any row type there. Adding an enum value
 * does not.
 */
#ifndef KDE_SIGNATURE_H
#define KDE_SIGNATURE_H

#include "pg/column.h"

typedef struct ColumnStamp {
    int64 number;
    int64 last_enum_value; /* the greatest OID that was signed */
    int64 signature;
} ColumnStamp;

ColumnStamp sign_column(const Column *column);
/* The stamp may be an earlier release's. */
bool signature_holds(const ColumnStamp *stamp, const Column *column);

#endif
