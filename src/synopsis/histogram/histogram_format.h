/*
 * A histogram, its plan and its counts as bytes, inside the parts that hold them; see docs/format.md. Each
 * function both writes and reads, as stream.h explains.
 */
#ifndef KDE_HISTOGRAM_FORMAT_H
#define KDE_HISTOGRAM_FORMAT_H

#include "synopsis/common/stream.h"
#include "synopsis/histogram/histogram.h"
#include "synopsis/histogram/histogram_counts.h"

/* Returns its rows, special values included. */
double histogram_transfer(Stream *stream, Coding coding, Histogram *histogram);
void histogram_plan_transfer(Stream *stream, Coding coding, HistogramPlan *plan);
void histogram_counts_transfer(Stream *stream, Coding coding, HistogramCounts *counts);

/* A whole number of rows that is held in a double. */
static inline double transfer_row_count(Stream *stream, double count, double most)
{
    return (double)stream_uint(stream, (uint64_t)fmax(count, 0), (uint64_t)fmax(most, 0));
}

static inline void transfer_row_counts(Stream *stream, uint64_t *counts, size_t length)
{
    for (size_t k = 0; k < length; k++)
        counts[k] = stream_uint(stream, counts[k], MAX_ROW_COUNT);
}

/* A mask of the special classes that occur, and the rows of each of those. Returns their total. */
static inline double transfer_special_rows(Stream *stream, double *specials)
{
    unsigned present = (unsigned)stream_uint(stream, specials_with_rows(specials), SPECIAL_BITS);
    double total = 0;

    for (int c = 0; c < SPECIAL_CLASSES; c++) {
        if (present & CLASS_BIT(c)) {
            specials[c] = transfer_row_count(stream, specials[c], MAX_ROW_COUNT);
            total += specials[c];
        }
    }
    return total;
}

#endif
