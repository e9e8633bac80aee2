/*
 * Finds a table's changes since an earlier snapshot of this transaction, with no trigger. While that snapshot
 * is held, a page that has changed keeps its old row versions and cannot be all-visible. So the visibility
 * map says where to look, and a version that only one of two snapshots sees has come or gone.
 */
#ifndef KDE_CATCH_UP_H
#define KDE_CATCH_UP_H

#include "tracking/images.h"

#include "utils/relcache.h"
#include "utils/snapshot.h"

/* A table as a snapshot saw it. */
typedef struct TableMoment {
    char *snapshot; /* serialized */
    Oid file;
    /*
     * A file that this transaction has made can be truncated in place, which leaves no trace. So this is a
     * row that was there, unless the file is older or there was none.
     */
    ItemPointerData witness;
} TableMoment;

/* Of the active snapshot, in the current memory context. The caller must hold back vacuums by a snapshot. */
TableMoment note_moment(Relation table);

typedef struct CatchUp {
    const Bitmapset *columns;
    /* Is given each batch of images. */
    void (*take_batch)(Bytes batch, void *context);
    /* Is asked now and then. */
    bool (*gives_up)(void *context);
    void *context;
} CatchUp;

typedef enum {
    CAUGHT_UP,
    CATCH_UP_ABANDONED,
    CATCH_UP_IMPOSSIBLE /* the table has been emptied or rewritten, or has a value that is too large */
} CatchUpResult;

/* From the moment to the active snapshot. */
CatchUpResult catch_up(Relation table, const TableMoment *moment, CatchUp work);

#endif
