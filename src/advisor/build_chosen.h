/*
 * kde_build(tbl): has a table's synopses chosen, and builds them.
 *
 * The choice rests on samples, so the build can find that it was wrong: that there are too many groups, or
 * that they take too much room. The build is then rolled back, and the choice made again with what it has
 * shown. That ends, since each failure either leaves a column out or widens the margin until nothing fits.
 */
#ifndef KDE_BUILD_CHOSEN_H
#define KDE_BUILD_CHOSEN_H

#include "catalog/catalog.h"

/*
 * For a locked family. Returns the Definitions that were built, which share max_bytes. If that is 0 they aim
 * for the default, and never fail for exceeding it.
 */
List *build_automatically(const List *family, int64 max_bytes, bool track);

#endif
