/* Time zones, as the moments at which their clocks change. */
#ifndef KDE_ZONES_H
#define KDE_ZONES_H

#include "pg/compat.h"

#include "pgtime.h"

#include "synopsis/common/value.h"

/* The changes between two timestamps. False if there are more than MAX_CLOCK_CHANGES; the first are kept. */
bool zone_between(const pg_tz *zone, int64 from, int64 to, Zone *changes);
/* A number that never falls, and changes wherever the zone's offset does. */
int64 clock_period(const pg_tz *zone, int64 moment);
/*
 * The same for a local time, so many days on: it changes at both ends of the hour that a clock skips or
 * repeats.
 */
int64 local_clock_period(const pg_tz *zone, int64 local, int days);
/* The zone that AT TIME ZONE means by a name; NULL for a fixed offset. False if it means none. */
bool zone_of_name(const char *name, const pg_tz **zone);

#endif
