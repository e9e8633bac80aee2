/*
 * Chooses the blocks that a build reads, and draws samples of rows from them. Every choice follows from the
 * definition's seed, so the same table and seed give the same synopsis.
 */
#ifndef KDE_SAMPLE_DRAW_H
#define KDE_SAMPLE_DRAW_H

#include "maintenance/build_plan.h"

/* A few whole blocks, from which to estimate the rows in a block. */
BlockChoice choose_trial_blocks(const BuildPlan *plan);
BlockChoice choose_every_row(const BuildPlan *plan);
/* About so many rows, spread over the table. */
BlockChoice choose_rows(const BuildPlan *plan, size_t rows);
/* The whole blocks of one replicate. */
BlockChoice choose_replicate(const BuildPlan *plan, int replicate);
/* About so many rows of those same blocks. */
BlockChoice choose_replicate_rows(const BuildPlan *plan, int replicate, size_t rows);
bool reads_every_row(BlockChoice choice);

/* These draw at most `limit` of the chosen rows, with the tree's groups. They may widen the codings. */
Sample draw_axes(BuildPlan *plan, BlockChoice choice, size_t limit);
Sample draw_axes_and_measures(BuildPlan *plan, BlockChoice choice, size_t limit);
/* Widens the measures' codings to fit the chosen rows. */
void fit_measure_codings(BuildPlan *plan, BlockChoice choice);
/* A call that samples the axes and groups, and keeps no row. */
AggregateCall empty_sample_call(const BuildPlan *plan);

#endif
