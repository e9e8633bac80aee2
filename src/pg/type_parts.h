/* What a type is made of: a domain's base, an array's elements, a range's bounds, a row's fields. */
#ifndef KDE_TYPE_PARTS_H
#define KDE_TYPE_PARTS_H

#include "pg/compat.h"

typedef struct TypePart {
    Oid type;               /* InvalidOid for a field that was dropped */
    const char *field_name; /* NULL unless it is a field */
} TypePart;

/* The TypeParts at every depth, the type itself first. It takes no lock, even for the row type of a table. */
List *type_parts(Oid type);

#endif
