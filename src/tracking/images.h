/*
 * An image is the tracked columns of a row that has come or gone. A batch is images as bytes, and is the
 * content of one row of the log. It never leaves its server and that one's standbys, so it has the machine's
 * byte order, and values as the table has them. docs/format.md has the layout.
 */
#ifndef KDE_IMAGES_H
#define KDE_IMAGES_H

#include "pg/compat.h"

#include "executor/tuptable.h"
#include "lib/stringinfo.h"
#include "nodes/bitmapset.h"

#include "synopsis/common/stream.h"

/* With the headers of a page and of a row, a batch of this size fills a page. */
#define FULL_BATCH_BYTES (BLCKSZ - 192)
/* Of one value in an image. */
#define MAX_LOGGED_VALUE_BYTES (16 * 1024 * 1024)

typedef struct LoggedColumn {
    AttrNumber number;
    int16 length;
} LoggedColumn;

/* One statement's change to one row. An update has both versions, and any other lacks one. */
typedef struct RowChange {
    TupleTableSlot *before, *after;
    CommandId command;
} RowChange;

typedef struct Batch {
    StringInfoData bytes;
    LoggedColumn *columns; /* ascending */
    int column_count;
    int run_offset; /* of the last run of images that one command made; 0 with none */
    int images;
} Batch;

/* For these numbers of the table's columns. */
Batch start_batch(TupleDesc description, const Bitmapset *columns);
/* Whether the table still stores its columns as it did when the batch was started. */
bool batch_suits(const Batch *batch, TupleDesc description);
/* Leaves the batch with its columns, and no image. */
void clear_batch(Batch *batch);
/* Whether an update has changed the bytes of any of the batch's columns. */
bool changes_logged_columns(const Batch *batch, RowChange change);
/* False, with the batch of no further use, if a value is too large. */
bool add_to_batch(Batch *batch, RowChange change);

/* Whether another change like the ones in it would take the batch beyond a page. */
static inline bool batch_is_full(const Batch *batch)
{
    int64 size = batch->bytes.len;

    return batch->images > 0 && size * (batch->images + 2) > (int64)FULL_BATCH_BYTES * batch->images;
}

static inline Bytes bytes_of_batch(const Batch *batch)
{
    return (Bytes){(const uint8_t *)batch->bytes.data, batch->bytes.len};
}

/* The images of many batches, in no order. It starts zeroed. */
typedef struct Images {
    int64 count;
    int64 removed;      /* those that are of rows that have gone */
    int64 changed_rows; /* an update is one of these, and two images */
    bool counts_only;   /* set it beforehand, if they will not be read */
    List *chunks;
} Images;

/* Takes the images that commands before `horizon` made. The bytes are copied. */
void gather_batch(Images *images, Bytes batch, CommandId horizon);

/* Goes through images, each of which it shows as a row of their table. */
typedef struct ImageReader {
    const Images *images;
    TupleTableSlot *slot;
    const Bitmapset *wanted;
    MemoryContext row_memory;
    int next_chunk;
    /* Of the chunk under way: */
    const char *next, *end;
    struct ReadColumn *columns;
    int column_count;
} ImageReader;

/*
 * The slot is a virtual one of the table, in which only the wanted columns are set. Values that must be
 * copied go into `row_memory`, which the caller may reset between rows.
 */
ImageReader start_image_reader(const Images *images, TupleTableSlot *slot, const Bitmapset *wanted,
                               MemoryContext row_memory);
/* 1 for a row that has come, -1 for one that has gone, and 0 after the last. */
int read_image(ImageReader *reader);

#endif
