/* kde_build(tbl): chooses a table's synopses, and builds them. */
#ifndef KDE_CHOOSE_SYNOPSES_H
#define KDE_CHOOSE_SYNOPSES_H

#include "catalog/catalog.h"

#define DEFAULT_TABLE_BYTES 16000000

/*
 * For a locked family. Returns the Definitions that were built, which share max_bytes. If that is 0 they aim
 * for the default, and never fail for exceeding it.
 */
List *build_automatically(const List *family, int64 max_bytes);

#endif
