/* From the values that an accumulator has gathered to their quantiles. */
#ifndef KDE_QUANTILE_OUTCOME_H
#define KDE_QUANTILE_OUTCOME_H

#include "query/aggregates/accumulator.h"

/* False if it refuses the lookup. */
bool finish_quantile(Lookup *lookup, const BoundCall *bound, Accumulator *accumulator, Allowance allowance,
                     Outcome *outcome);

#endif
