/* One measure of one partial aggregate, as a term of a call's argument reads it. */
#ifndef KDE_MEASURE_H
#define KDE_MEASURE_H

#include "query/aggregates/accumulator.h"
#include "query/conditions/linear_value.h"

typedef struct Measure {
    const LinearTerm *term;
    const Totals *totals;     /* over the partial's known rows */
    const Estimate *estimate; /* over its further rows, or NULL */
    bool has_nulls;           /* may have, among either */
    Coding coding;
    Spelling spelling;
} Measure;

static inline Measure measure_of_term(const Pass *pass, const Partial *partial, const LinearTerm *term)
{
    int place = measure_place(pass, term->input);
    const Totals *totals = &partial->totals[place];

    return (Measure){.term = term,
                     .totals = totals,
                     .estimate = partial->estimates != NULL ? &partial->estimates[1 + place] : NULL,
                     .has_nulls = totals->values < partial->rows || (partial->nullable & 1U << place),
                     .coding = partial->origin->codings[term->input],
                     .spelling = partial->origin->spellings[term->input]};
}

#endif
