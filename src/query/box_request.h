/* Requests for one aggregate over a box, as the functions that take names and bounds make them. */
#ifndef KDE_BOX_REQUEST_H
#define KDE_BOX_REQUEST_H

#include "query/lookup.h"

/* COUNT of a column counts its values that are not NULL. Refuses to sum a column that is no number. */
Call call_on_column(Aggregate aggregate, const Column *column);
/* Raises any refusal. */
Answer answer_box(Oid relid, List *clauses, Call call, double confidence, bool quiet);
/* As double precision, with SQL's error if a finite sum is too large for it. */
Datum float8_of_estimate(Real estimate);

#endif
