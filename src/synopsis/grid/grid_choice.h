/*
 * Chooses the grids that a budget of bytes buys, and how coarse each is. Every grid that the count tables can
 * give starts at its finest level, and the largest for its weight is coarsened until all fit.
 */
#ifndef KDE_GRID_CHOICE_H
#define KDE_GRID_CHOICE_H

#include "synopsis/grid/grid_counts.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/grid/grid_groups.h"

/* Those with the fewest cells come first. */
typedef struct ChosenGrids {
    size_t count;
    GridEntry *entries;
    Bytes *encoded;
} ChosenGrids;

/* The totals by group are kept even beyond `bytes`. */
KdeStatus choose_grids(const Host *host, const GridCounts *counts, Dictionaries *dictionaries,
                       GridContext context, size_t bytes, ChosenGrids *chosen);

#endif
