/* Joins the numeric code to the server: its memory, its cancels and its errors. */
#ifndef KDE_BRIDGE_H
#define KDE_BRIDGE_H

#include "pg/compat.h"

#include "synopsis/common/stream.h"

/* The numeric code allocates in this context, and frees nothing. */
Host host_in(MemoryContext context);
/* Serves interrupts, then raises the error that a status stands for. `subject` names what was read. */
void check_status(KdeStatus status, const char *subject);

/* To and from a bytea. The Bytes may point into the Datum. */
Bytes bytes_of_datum(Datum value);
Datum datum_of_bytes(Bytes bytes);

#endif
