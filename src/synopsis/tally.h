/* What one synopsis says about one box. */
#ifndef KDE_TALLY_H
#define KDE_TALLY_H

#include "synopsis/box.h"
#include "synopsis/synopsis.h"

#define NO_AXIS (-1)

/* Sums and their squares outgrow a double long before the values do. */
typedef struct Measure {
    Real value, least, most, variance;
    Real bias; /* of the textbook estimator, as far as its sample shows it */
} Measure;

typedef struct Tally {
    Measure count;
    Measure sum;          /* of value - centre */
    Real lowest, highest; /* no value in the box lies outside these */
} Tally;

typedef struct Question {
    const Box *box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    int sum_axis; /* or NO_AXIS; the box admits only finite values on it */
    Real centre;  /* in raw units, as the tally is */
} Question;

/* The sources of error in cut cells. Tuning decides how they add up. */
typedef struct ErrorTerms {
    Real chance;   /* the variance if rows fell independently */
    Real lumps;    /* the variance if each cell's rows fell together */
    Real coherent; /* the error if all cells erred the same way */
} ErrorTerms;

static inline Real error_variance(const ErrorTerms *terms, const Tuning *tuning)
{
    return tuning->variance_scale * (terms->chance + tuning->lumpiness * terms->lumps +
                                     tuning->coherence * terms->coherent * terms->coherent);
}

static inline Tally empty_tally(void)
{
    return (Tally){.lowest = HUGE_VALL, .highest = -HUGE_VALL};
}

static inline void measure_add_exact(Measure *measure, Real value)
{
    measure->value += value;
    measure->least += value;
    measure->most += value;
}

static inline void tally_reach(Tally *tally, Real low, Real high)
{
    tally->lowest = KDE_MIN(tally->lowest, low);
    tally->highest = KDE_MAX(tally->highest, high);
}

/* Adds the certain bounds on a sum of between `least` and `most` terms, each from `low` to `high`. */
static inline void measure_add_bounds(Measure *sum, double least, double most, Real low, Real high)
{
    sum->least += low * (low < 0 ? most : least);
    sum->most += high * (high > 0 ? most : least);
}

/* walk.c: for calibrated and whole synopses. `terms`, if given, receives those of the count. */
Tally tally_cells(const Host *host, const Synopsis *synopsis, const Question *question, ErrorTerms *terms);

/* textbook.c. Its boxes hold real numbers, not keys of the column: textbook_key converts. */
KdeStatus tally_textbook(const Host *host, const Synopsis *synopsis, const Question *question, Tally *tally);
int64_t textbook_key(const Synopsis *synopsis, int axis, Real raw);

#endif
