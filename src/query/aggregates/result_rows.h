/* Groups the partial aggregates by the keys, and finishes each aggregate. */
#ifndef KDE_RESULT_ROWS_H
#define KDE_RESULT_ROWS_H

#include "query/reading/read_segment.h"

/* Puts the rows, in the order of their keys, into the reply. False if it refuses the lookup. */
bool make_result_rows(Lookup *lookup);

#endif
