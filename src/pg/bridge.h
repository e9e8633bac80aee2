/* Joins the numeric code to the server: its memory, its cancels and its errors. */
#ifndef KDE_BRIDGE_H
#define KDE_BRIDGE_H

#include "pg/compat.h"

#include "synopsis/common/stream.h"

Host host_in(MemoryContext context);
/* Raises the error that a status stands for. `subject` names what was being read, for damage. */
void check_status(KdeStatus status, const char *subject);

Bytes bytes_of_datum(Datum value);
Datum datum_of_bytes(Bytes bytes);

#endif
