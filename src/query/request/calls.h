/* Recognises the aggregates that a lookup can compute. */
#ifndef KDE_CALLS_H
#define KDE_CALLS_H

#include "query/request/request.h"

bool is_approx_aggregate(const Aggref *aggregate);
/* NULL if it is not one of them. */
Call *call_of_aggregate(const Aggref *aggregate);

#endif
