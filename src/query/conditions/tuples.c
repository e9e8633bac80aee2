#include "query/conditions/tuples.h"

#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "pg/bridge.h"

/* A value's image begins with a byte that is its length, or one of these. */
#define NULL_MARK UINT8_MAX
#define LONG_MARK (UINT8_MAX - 1) /* the length follows as an int */

void tuples_init(Tuples *tuples, const List *formulas)
{
    int width = list_length(formulas);

    *tuples = (Tuples){.host = host_in(CurrentMemoryContext),
                       .width = width,
                       .lengths = palloc(sizeof(int16) * width),
                       .by_value = palloc(sizeof(bool) * width)};
    initStringInfo(&tuples->image);
    for (int i = 0; i < width; i++) {
        const Formula *formula = list_nth(formulas, i);

        get_typlenbyval(exprType((Node *)formula->expression), &tuples->lengths[i], &tuples->by_value[i]);
    }
}

Datum copy_value(Datum value, int16 length, bool by_value)
{
    if (length == VARLENA_LENGTH)
        return PointerGetDatum(PG_DETOAST_DATUM_COPY(value));
    return datumCopy(value, by_value, length);
}

/* Inline, unlike appendBinaryStringInfo, since every new row comes through here. */
static inline void append_bytes(StringInfo image, const void *bytes, int size)
{
    if (image->len + size >= image->maxlen)
        enlargeStringInfo(image, size);
    memcpy(image->data + image->len, bytes, size);
    image->len += size;
}

static inline void append_sized(StringInfo image, const void *bytes, int size)
{
    uint8 head = Min(size, LONG_MARK);

    append_bytes(image, &head, sizeof head);
    if (head == LONG_MARK)
        append_bytes(image, &size, sizeof size);
    append_bytes(image, bytes, size);
}

static void append_varlena(StringInfo image, Datum value)
{
    struct varlena *plain = PG_DETOAST_DATUM_PACKED(value);

    append_sized(image, VARDATA_ANY(plain), (int)VARSIZE_ANY_EXHDR(plain));
    if ((Pointer)plain != DatumGetPointer(value))
        pfree(plain);
}

static void append_image(StringInfo image, NullableDatum value, int length, bool by_value)
{
    if (value.isnull)
        append_bytes(image, &(uint8){NULL_MARK}, sizeof(uint8));
    else if (by_value)
        append_sized(image, &value.value, sizeof(Datum));
    else if (length == VARLENA_LENGTH)
        append_varlena(image, value.value);
    else if (length == CSTRING_LENGTH)
        append_sized(image, DatumGetCString(value.value), (int)strlen(DatumGetCString(value.value)));
    else
        append_sized(image, DatumGetPointer(value.value), length);
}

static NullableDatum *copy_tuple(const Tuples *tuples, const NullableDatum *values)
{
    MemoryContext caller = MemoryContextSwitchTo(tuples->host.arena);
    NullableDatum *copy = palloc0(sizeof(NullableDatum) * tuples->width);

    for (int i = 0; i < tuples->width; i++) {
        copy[i].isnull = values[i].isnull;
        if (!values[i].isnull)
            copy[i].value = copy_value(values[i].value, tuples->lengths[i], tuples->by_value[i]);
    }
    MemoryContextSwitchTo(caller);
    return copy;
}

int tuples_intern(Tuples *tuples, const NullableDatum *values)
{
    size_t known = tuples->images.count;

    tuples->image.len = 0;
    for (int i = 0; i < tuples->width; i++)
        append_image(&tuples->image, values[i], tuples->lengths[i], tuples->by_value[i]);
    Bytes image = {(const uint8_t *)tuples->image.data, tuples->image.len};
    size_t number = labels_intern(&tuples->host, &tuples->images, image);

    if (number == known) {
        tuples->values = (NullableDatum **)kde_grow(&tuples->host, (void *)tuples->values, known,
                                                    &tuples->capacity, sizeof(NullableDatum *));
        tuples->values[number] = copy_tuple(tuples, values);
    }
    return (int)number;
}
