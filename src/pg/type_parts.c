#include "pg/type_parts.h"

#include "access/htup_details.h"
#include "catalog/pg_attribute.h"
#include "utils/syscache.h"

static List *append_parts(List *parts, Oid type, const char *field_name);

static List *append_fields(List *parts, Oid relid)
{
    for (int number = 1;; number++) {
        HeapTuple tuple = SearchSysCacheCopy2(ATTNUM, ObjectIdGetDatum(relid), Int16GetDatum(number));
        if (!HeapTupleIsValid(tuple))
            return parts;
        Form_pg_attribute field = (Form_pg_attribute)GETSTRUCT(tuple);
        parts = append_parts(parts, field->atttypid, NameStr(field->attname));
    }
}

/* InvalidOid unless the type's values are made of one other type's. */
static Oid inner_type(Oid type)
{
    switch (get_typtype(type)) {
    case TYPTYPE_DOMAIN:
        return getBaseType(type);
    case TYPTYPE_RANGE:
        return get_range_subtype(type);
    case TYPTYPE_MULTIRANGE:
        return get_multirange_range(type);
    default:
        return get_element_type(type);
    }
}

static List *append_parts(List *parts, Oid type, const char *field_name)
{
    TypePart *part = palloc(sizeof(TypePart));
    Oid inner = inner_type(type);
    Oid relid = get_typ_typrelid(type);

    check_stack_depth();
    *part = (TypePart){type, field_name};
    parts = lappend(parts, part);
    if (OidIsValid(relid))
        return append_fields(parts, relid);
    return OidIsValid(inner) ? append_parts(parts, inner, NULL) : parts;
}

List *type_parts(Oid type)
{
    return append_parts(NIL, type, NULL);
}
