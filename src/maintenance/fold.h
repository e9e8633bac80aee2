/*
 * Folds a table's logged changes into one of its synopses, without reading the table. The segments of a
 * folded synopsis are, in this order:
 *
 *     those of the build       whose grids are brought up to date in place
 *     trees of cells           of rows that came or went, which the grids have and the first tree lacks
 *     up to two whole trees    likewise, until they have rows enough to be made into cells
 *     up to two recent ones    of rows that the grids lack too
 *
 * Most folds rewrite only the recent segments. Once those outgrow their share, their rows go into the grids.
 */
#ifndef KDE_FOLD_H
#define KDE_FOLD_H

#include "maintenance/table_build.h"

/* Each segment adds to a query's time, so a synopsis that would have more is built again. */
#define MAX_SEGMENTS 48

typedef enum {
    FOLD_UNLESS_WORN, /* not if so much has changed that a build would be better */
    FOLD_IF_POSSIBLE
} FoldZeal;

/*
 * For a synopsis that is_tracked. It then has the build's stamp, and the log must be settled (settle.h).
 * False, with nothing changed, if it must be built again instead.
 */
bool fold_synopsis(const TableBuild *build, const StoredSynopsis *stored, FoldZeal zeal);

#endif
