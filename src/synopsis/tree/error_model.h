/*
 * How the interval of a box follows from the cells that it cuts.
 *
 * The error of a count or a sum comes from the cut cells alone. Let cell c have n_c rows, and let v_c be the
 * variance of one row's contribution that the cell's histograms leave unexplained (tree_walk.c). Three models
 * bracket how those contributions add up:
 *
 *     chance    = sum n_c v_c + the histograms' own variance    every row falls independently
 *     clustered = sum n_c^2 v_c                                 the rows of a cell fall together
 *     coherent  = sum n_c sqrt(v_c)                             all cells err in the same direction
 *
 * The first two are variances, and the third is a deviation. The variance of the answer is
 *
 *     scale * (chance + a * clustered + b * coherent^2).
 *
 * Here a is the correlation between rows of a cell, as in the design effect of a cluster sample, and b is
 * that between cells. tree_tuning.c fits a, b and the scale to boxes whose exact counts are known.
 *
 * That covers 95% of boxes, but one that meets a dependence between two axes can be off by many times its
 * interval. So a cautious question also gets the deviation  d * coherent,  with d the worst that any two of
 * its axes have shown (tree_dependence.h).
 */
#ifndef KDE_ERROR_MODEL_H
#define KDE_ERROR_MODEL_H

#include "synopsis/pairs/pairs.h"

#define FULL_DEPENDENCE UINT8_MAX

/* What is fitted to the training boxes. */
typedef struct Tuning {
    int width_shift[KDE_MAX_DIMS]; /* levels added to each kernel's width */
    double clustered_share;        /* a */
    double coherent_share;         /* b */
    double variance_scale;
    double group_excess[KDE_MAX_DIMS]; /* a further share of variance, for a group's range on one axis */
    uint8_t dependence[MOST_PAIRS];    /* d, by pair_index, in parts of FULL_DEPENDENCE */
} Tuning;

typedef struct ErrorTerms {
    Real chance, clustered, coherent;
} ErrorTerms;

static inline Real error_variance(const ErrorTerms *terms, const Tuning *tuning)
{
    return tuning->variance_scale * (terms->chance + tuning->clustered_share * terms->clustered +
                                     tuning->coherent_share * terms->coherent * terms->coherent);
}

#endif
