/* An approx_ call is answered whatever has changed, so its user is told when that is much, or unknown. */
#ifndef KDE_STALE_NOTICES_H
#define KDE_STALE_NOTICES_H

#include "query/sources/sources.h"

/* `relid` is the request's table. */
void report_staleness(Oid relid, const Sources *sources);

#endif
