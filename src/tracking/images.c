#include "tracking/images.h"

#include "access/detoast.h"
#include "access/tupmacs.h"

#define BATCH_VERSION 1
/* Images are gathered in pieces of about this size, so that no allocation is huge. */
#define CHUNK_BYTES (1024 * 1024)

/* An image is a byte of these, a bit for each column if it has NULLs, and then the values that are not. */
typedef enum {
    IMAGE_GONE = 1,
    IMAGE_HAS_NULLS = 2
} ImageFlag;

/* The LoggedColumns follow it, and then the runs. Nothing in a batch is aligned. */
typedef struct BatchHeader {
    uint16 version, column_count;
} BatchHeader;

/* The images of one command follow it. */
typedef struct RunHeader {
    CommandId command;
    uint32 bytes;
    uint16 changed_rows, added, removed; /* an update counts in each */
    uint16 unused;
} RunHeader;

typedef struct Chunk {
    Bytes header; /* of all the batches that it was gathered from, with their columns */
    StringInfoData images;
} Chunk;

typedef struct ReadColumn {
    int16 length;
    bool by_value;
    int place; /* in the slot, or -1 if the column is not wanted */
} ReadColumn;

static size_t header_bytes(int column_count)
{
    return sizeof(BatchHeader) + sizeof(LoggedColumn) * column_count;
}

static size_t null_map_bytes(int column_count)
{
    return (column_count + BITS_PER_BYTE - 1) / BITS_PER_BYTE;
}

static inline char *extend(StringInfo bytes, size_t size)
{
    if (bytes->len + size >= (size_t)bytes->maxlen)
        enlargeStringInfo(bytes, (int)size);
    bytes->len += (int)size;
    return bytes->data + bytes->len - size;
}

Batch start_batch(TupleDesc description, const Bitmapset *columns)
{
    Batch batch = {.columns = palloc(sizeof(LoggedColumn) * bms_num_members(columns))};

    for (int number = bms_next_member(columns, 0); number > 0; number = bms_next_member(columns, number)) {
        if (number > description->natts || TupleDescAttr(description, number - 1)->attisdropped)
            continue;
        batch.columns[batch.column_count++] = (LoggedColumn){
            .number = (AttrNumber)number, .length = TupleDescAttr(description, number - 1)->attlen};
    }

    BatchHeader header = {.version = BATCH_VERSION, .column_count = (uint16)batch.column_count};
    initStringInfo(&batch.bytes);
    appendBinaryStringInfoNT(&batch.bytes, (const char *)&header, sizeof header);
    appendBinaryStringInfoNT(&batch.bytes, (const char *)batch.columns,
                             (int)sizeof(LoggedColumn) * batch.column_count);
    return batch;
}

bool batch_suits(const Batch *batch, TupleDesc description)
{
    for (int c = 0; c < batch->column_count; c++) {
        Form_pg_attribute attribute = TupleDescAttr(description, batch->columns[c].number - 1);

        if (attribute->attisdropped || attribute->attlen != batch->columns[c].length)
            return false;
    }
    return true;
}

void clear_batch(Batch *batch)
{
    batch->bytes.len = (int)header_bytes(batch->column_count);
    batch->run_offset = 0;
    batch->images = 0;
}

static inline void deform(const Batch *batch, TupleTableSlot *row)
{
    if (batch->column_count > 0)
        slot_getsomeattrs(row, batch->columns[batch->column_count - 1].number);
}

static inline bool is_by_value(const TupleTableSlot *row, LoggedColumn column)
{
    return TupleDescAttr(row->tts_tupleDescriptor, column.number - 1)->attbyval;
}

/* A value that is stored out of line and was not assigned to keeps its pointer, so it need not be fetched. */
static inline bool has_same_bytes(LoggedColumn column, const TupleTableSlot *one, const TupleTableSlot *other)
{
    int place = column.number - 1;

    if (one->tts_isnull[place] || other->tts_isnull[place])
        return one->tts_isnull[place] == other->tts_isnull[place];
    if (is_by_value(one, column))
        return one->tts_values[place] == other->tts_values[place];

    const char *bytes = DatumGetPointer(one->tts_values[place]);
    const char *other_bytes = DatumGetPointer(other->tts_values[place]);
    if (column.length != VARLENA_LENGTH)
        return memcmp(bytes, other_bytes, column.length) == 0;
    return VARSIZE_ANY(bytes) == VARSIZE_ANY(other_bytes) &&
           memcmp(bytes, other_bytes, VARSIZE_ANY(bytes)) == 0;
}

bool changes_logged_columns(const Batch *batch, RowChange change)
{
    deform(batch, change.before);
    deform(batch, change.after);
    for (int c = 0; c < batch->column_count; c++)
        if (!has_same_bytes(batch->columns[c], change.before, change.after))
            return true;
    return false;
}

/* It stays compressed, if it is. */
static bool append_varlena(StringInfo bytes, Datum value)
{
    struct varlena *stored = (struct varlena *)DatumGetPointer(value);

    if (!VARATT_IS_EXTERNAL(stored)) {
        memcpy(extend(bytes, VARSIZE_ANY(stored)), stored, VARSIZE_ANY(stored));
        return true;
    }
    if (toast_datum_size(value) > (Size)MAX_LOGGED_VALUE_BYTES)
        return false;

    struct varlena *fetched = detoast_external_attr(stored);
    memcpy(extend(bytes, VARSIZE_ANY(fetched)), fetched, VARSIZE_ANY(fetched));
    pfree(fetched);
    return true;
}

static inline void append_by_value(StringInfo bytes, Datum value, int length)
{
    int64 aligned;

    store_att_byval(&aligned, value, length);
    /* A whole word is copied, which takes no call, and then the rest of it is given back. */
    memcpy(extend(bytes, sizeof aligned), &aligned, sizeof aligned);
    bytes->len -= (int)sizeof aligned - length;
}

static void append_null_map(Batch *batch, const TupleTableSlot *row)
{
    size_t size = null_map_bytes(batch->column_count);
    uint8 *map = memset(extend(&batch->bytes, size), 0, size);

    for (int c = 0; c < batch->column_count; c++)
        if (row->tts_isnull[batch->columns[c].number - 1])
            map[c / BITS_PER_BYTE] |= 1U << (c % BITS_PER_BYTE);
}

static inline bool append_image(Batch *batch, TupleTableSlot *row, uint8 flags)
{
    deform(batch, row);
    for (int c = 0; c < batch->column_count; c++)
        if (row->tts_isnull[batch->columns[c].number - 1])
            flags |= IMAGE_HAS_NULLS;
    *extend(&batch->bytes, sizeof flags) = (char)flags;
    if (flags & IMAGE_HAS_NULLS)
        append_null_map(batch, row);

    for (int c = 0; c < batch->column_count; c++) {
        LoggedColumn column = batch->columns[c];
        Datum value = row->tts_values[column.number - 1];

        if (row->tts_isnull[column.number - 1])
            continue;
        if (is_by_value(row, column))
            append_by_value(&batch->bytes, value, column.length);
        else if (column.length != VARLENA_LENGTH)
            memcpy(extend(&batch->bytes, column.length), DatumGetPointer(value), column.length);
        else if (!append_varlena(&batch->bytes, value))
            return false;
    }
    batch->images++;
    return true;
}

/* The last run if it is this command's, and otherwise a new one. */
static inline RunHeader run_of_command(Batch *batch, CommandId command)
{
    RunHeader run;

    if (batch->run_offset > 0) {
        memcpy(&run, batch->bytes.data + batch->run_offset, sizeof run);
        if (run.command == command)
            return run;
    }
    batch->run_offset = batch->bytes.len;
    (void)extend(&batch->bytes, sizeof run);
    return (RunHeader){.command = command};
}

bool add_to_batch(Batch *batch, RowChange change)
{
    RunHeader run = run_of_command(batch, change.command);

    if (change.before != NULL && !append_image(batch, change.before, IMAGE_GONE))
        return false;
    if (change.after != NULL && !append_image(batch, change.after, 0))
        return false;

    run.bytes = batch->bytes.len - batch->run_offset - sizeof run;
    run.added += change.after != NULL;
    run.removed += change.before != NULL;
    run.changed_rows++;
    memcpy(batch->bytes.data + batch->run_offset, &run, sizeof run);
    return true;
}

static inline void require_sound(bool sound)
{
    if (unlikely(!sound))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED), errmsg("a row of kdeaqp's log of changes is damaged"),
                errhint("Build the table's synopses again, with kde_refresh."));
}

static Bytes header_of_batch(Bytes batch)
{
    BatchHeader header;

    require_sound(batch.size >= sizeof header);
    memcpy(&header, batch.data, sizeof header);
    require_sound(header.version == BATCH_VERSION && header_bytes(header.column_count) <= batch.size);
    return (Bytes){batch.data, header_bytes(header.column_count)};
}

static Chunk *chunk_for_header(Images *images, Bytes header)
{
    Chunk *chunk = images->chunks != NIL ? llast(images->chunks) : NULL;

    if (chunk != NULL && chunk->images.len < CHUNK_BYTES - BLCKSZ && chunk->header.size == header.size &&
        memcmp(chunk->header.data, header.data, header.size) == 0)
        return chunk;

    chunk = palloc(sizeof(Chunk));
    chunk->header = (Bytes){memcpy(palloc(header.size), header.data, header.size), header.size};
    initStringInfo(&chunk->images);
    images->chunks = lappend(images->chunks, chunk);
    return chunk;
}

void gather_batch(Images *images, Bytes batch, CommandId horizon)
{
    Bytes header = header_of_batch(batch);
    Chunk *chunk = images->counts_only ? NULL : chunk_for_header(images, header);
    RunHeader run;

    for (size_t offset = header.size; offset < batch.size; offset += run.bytes) {
        require_sound(batch.size - offset >= sizeof run);
        memcpy(&run, batch.data + offset, sizeof run);
        offset += sizeof run;
        require_sound(run.bytes <= batch.size - offset);
        if (run.command >= horizon)
            continue;

        images->count += run.added + run.removed;
        images->removed += run.removed;
        images->changed_rows += run.changed_rows;
        if (chunk != NULL)
            memcpy(extend(&chunk->images, run.bytes), batch.data + offset, run.bytes);
    }
}

ImageReader start_image_reader(const Images *images, TupleTableSlot *slot, const Bitmapset *wanted,
                               MemoryContext row_memory)
{
    Assert(!images->counts_only);
    (void)ExecStoreAllNullTuple(slot);
    return (ImageReader){.images = images, .slot = slot, .wanted = wanted, .row_memory = row_memory};
}

/* Batches differ in their columns after a synopsis is dropped. Each has those of the ones that are left. */
static void enter_chunk(ImageReader *reader, const Chunk *chunk)
{
    TupleDesc description = reader->slot->tts_tupleDescriptor;
    const LoggedColumn *logged = (const LoggedColumn *)(chunk->header.data + sizeof(BatchHeader));
    int found = 0;

    reader->column_count = ((const BatchHeader *)chunk->header.data)->column_count;
    reader->columns = MemoryContextAlloc(reader->slot->tts_mcxt, sizeof(ReadColumn) * reader->column_count);
    for (int c = 0; c < reader->column_count; c++) {
        ReadColumn *column = &reader->columns[c];

        require_sound(logged[c].number > (c > 0 ? logged[c - 1].number : 0));
        require_sound(logged[c].length > 0 || logged[c].length == VARLENA_LENGTH);
        *column = (ReadColumn){.length = logged[c].length, .place = -1};
        if (!bms_is_member(logged[c].number, reader->wanted))
            continue;

        column->place = logged[c].number - 1;
        column->by_value = TupleDescAttr(description, column->place)->attbyval;
        require_sound(TupleDescAttr(description, column->place)->attlen == column->length);
        found++;
    }
    require_sound(found == bms_num_members(reader->wanted));
    reader->next = chunk->images.data;
    reader->end = chunk->images.data + chunk->images.len;
}

static inline size_t varlena_size(const char *bytes, size_t room)
{
    varattrib_4b header = {0};

    require_sound(room > 0 && !VARATT_IS_EXTERNAL(bytes));
    if (VARATT_IS_SHORT(bytes))
        return VARSIZE_SHORT(bytes);

    require_sound(room >= VARHDRSZ);
    memcpy(&header, bytes, VARHDRSZ);
    require_sound(VARSIZE(&header) >= VARHDRSZ);
    return VARSIZE(&header);
}

/* Copies of a constant size take no call. */
static inline Datum value_by_length(const char *bytes, size_t size)
{
    int64 of_8;
    int32 of_4;
    int16 of_2;

    if (size == sizeof of_8) {
        memcpy(&of_8, bytes, sizeof of_8);
        return Int64GetDatum(of_8);
    }
    if (size == sizeof of_4) {
        memcpy(&of_4, bytes, sizeof of_4);
        return Int32GetDatum(of_4);
    }
    if (size == sizeof of_2) {
        memcpy(&of_2, bytes, sizeof of_2);
        return Int16GetDatum(of_2);
    }
    return CharGetDatum(*bytes);
}

static inline Datum value_at(const ImageReader *reader, ReadColumn column, const char *bytes, size_t size)
{
    if (column.by_value)
        return value_by_length(bytes, size);
    if (column.length == VARLENA_LENGTH && VARATT_IS_SHORT(bytes))
        return PointerGetDatum(bytes);
    return PointerGetDatum(memcpy(MemoryContextAlloc(reader->row_memory, size), bytes, size));
}

int read_image(ImageReader *reader)
{
    while (reader->next == reader->end) {
        if (reader->next_chunk == list_length(reader->images->chunks))
            return 0;
        enter_chunk(reader, list_nth(reader->images->chunks, reader->next_chunk++));
    }

    uint8 flags = (uint8)*reader->next;
    const uint8 *null_map = (const uint8 *)reader->next + sizeof flags;
    size_t map_size = (flags & IMAGE_HAS_NULLS) ? null_map_bytes(reader->column_count) : 0;
    require_sound(map_size < (size_t)(reader->end - reader->next));

    const char *at = (const char *)null_map + map_size;
    for (int c = 0; c < reader->column_count; c++) {
        ReadColumn column = reader->columns[c];
        bool is_null = map_size > 0 && (null_map[c / BITS_PER_BYTE] & 1U << (c % BITS_PER_BYTE));

        if (column.place >= 0)
            reader->slot->tts_isnull[column.place] = is_null;
        if (is_null)
            continue;

        size_t room = reader->end - at;
        size_t size = column.length == VARLENA_LENGTH ? varlena_size(at, room) : (size_t)column.length;
        require_sound(size <= room);
        if (column.place >= 0)
            reader->slot->tts_values[column.place] = value_at(reader, column, at, size);
        at += size;
    }
    reader->next = at;
    return (flags & IMAGE_GONE) ? -1 : 1;
}
