#include "catalog/signature.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_enum.h"
#include "common/hashfn.h"
#include "utils/catcache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "backend/random.h"
#include "pg/type_parts.h"

static uint64 hash_name(const char *name, uint64 seed)
{
    return hash_bytes_extended((const unsigned char *)name, (int)strlen(name), seed);
}

/* The values come in no fixed order. A type that is no enum has none. */
static void sign_enum_values(ColumnStamp *stamp, Oid type, int64 last_enum_value)
{
    CatCList *values = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));

    for (int i = 0; i < values->n_members; i++) {
        Form_pg_enum value = (Form_pg_enum)GETSTRUCT(&values->members[i]->tuple);
        if (value->oid > last_enum_value)
            continue;
        stamp->last_enum_value = Max(stamp->last_enum_value, value->oid);
        stamp->signature ^= (int64)hash_name(NameStr(value->enumlabel), value->oid);
    }
    ReleaseSysCacheList(values);
}

static ColumnStamp sign_type_alone(const Column *column)
{
    /* The type in the upper half, and its modifier in the lower. */
    uint64 signature = ((uint64)column->type << 32) | (uint32)column->typmod;

    return (ColumnStamp){.number = column->number, .signature = (int64)signature};
}

/* Enum values with a greater OID were added later, and are left out. Built-in types never change. */
static ColumnStamp sign_up_to(const Column *column, int64 last_enum_value)
{
    ColumnStamp stamp = sign_type_alone(column);
    ListCell *cell;

    if (column->type < FirstNormalObjectId)
        return stamp;
    List *parts = type_parts(column->type);
    foreach (cell, parts) {
        const TypePart *part = lfirst(cell);
        stamp.signature = (int64)random_at(stamp.signature, part->type);
        if (part->field_name != NULL && OidIsValid(part->type))
            stamp.signature = (int64)hash_name(part->field_name, stamp.signature);
        sign_enum_values(&stamp, part->type, last_enum_value);
    }
    return stamp;
}

ColumnStamp sign_column(const Column *column)
{
    return sign_up_to(column, PG_UINT32_MAX);
}

typedef enum {
    SIGNED_BY_1_0, /* which looked through one array */
    SIGNED_BY_1_1  /* which also looked at the types of fields */
} Signer;

static void sign_as_released(ColumnStamp *stamp, Oid type, int64 last_enum_value, Signer signer)
{
    Oid element = get_base_element_type(type);

    check_stack_depth();
    if (OidIsValid(element))
        type = element;
    if (type < FirstNormalObjectId)
        return;

    if (signer == SIGNED_BY_1_1 && type_is_rowtype(type)) {
        TupleDesc fields = lookup_rowtype_tupdesc_copy(getBaseType(type), -1);

        for (int i = 0; i < fields->natts; i++) {
            Oid field_type = TupleDescAttr(fields, i)->atttypid;

            stamp->signature = (int64)random_at(stamp->signature, field_type);
            sign_as_released(stamp, field_type, last_enum_value, signer);
        }
    }
    sign_enum_values(stamp, type, last_enum_value);
}

static bool holds_as_released(const ColumnStamp *stamp, const Column *column, Signer signer)
{
    ColumnStamp now = sign_type_alone(column);

    sign_as_released(&now, column->type, stamp->last_enum_value, signer);
    return now.signature == stamp->signature;
}

bool signature_holds(const ColumnStamp *stamp, const Column *column)
{
    return sign_up_to(column, stamp->last_enum_value).signature == stamp->signature ||
           holds_as_released(stamp, column, SIGNED_BY_1_1) || holds_as_released(stamp, column, SIGNED_BY_1_0);
}
