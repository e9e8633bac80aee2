/*
 * A transaction's images that are not yet in the log. Writing many to a row is what makes logging cheap. They
 * are written when they fill a page, and when their transaction or subtransaction commits or prepares.
 */
#ifndef KDE_LOG_BUFFERS_H
#define KDE_LOG_BUFFERS_H

#include "tracking/images.h"

#include "utils/relcache.h"

typedef struct LogBuffer LogBuffer;

/* Has the server tell of the ends of transactions. */
void install_log_buffers(void);

/* The present subtransaction's, for these columns of the table. It lasts until that ends. */
LogBuffer *find_log_buffer(Relation table, const Bitmapset *columns);
/* An update of none of its columns is left out. */
void buffer_change(LogBuffer *buffer, RowChange change);

/* Adds those that the active snapshot sees. */
void gather_buffered_images(Oid relid, Images *images);
/* Puts all that this transaction has for the table into the log, as anything that deletes from it must. */
void write_log_buffers(Oid relid);

#endif
