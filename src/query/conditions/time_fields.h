/* What extract, date_part and to_char depend on, of the time that they are given. */
#ifndef KDE_TIME_FIELDS_H
#define KDE_TIME_FIELDS_H

#include "query/conditions/axis_call.h"

bool is_extract(const AxisCall *call);
/* For a call of extract: whether its field never falls as time goes on, as the year does not. */
bool field_keeps_order(const AxisCall *call);
/*
 * For a call whose result comes round again, as the hour does: the unit of date_trunc within which it is
 * constant. NULL for any other call, and where no unit is known.
 */
const char *unit_of_periodic_call(const AxisCall *call);

#endif
