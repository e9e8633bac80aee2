/* Gets the rows that a fold works on: from the log's images, and from the segments of earlier folds. */
#ifndef KDE_FOLD_ROWS_H
#define KDE_FOLD_ROWS_H

#include "catalog/contents.h"
#include "synopsis/grid/changed_rows.h"
#include "synopsis/grid/grid_groups.h"
#include "tracking/images.h"

/*
 * Adds the images as rows of a resolved synopsis with this shape, and merges their spellings into
 * `spellings`. False if some numeric does not fit its coding. In the table owner's scope.
 */
bool add_logged_rows(Relation table, const StoredSynopsis *stored, const GridShape *shape,
                     const Images *images, ChangedRows *rows, Spelling *spellings);
/*
 * Adds those of a segment whose tree has been read, and keeps every row. False if it lacks some of their
 * columns.
 */
bool add_kept_rows(Contents *contents, ChangedRows *rows);
/* Adds some of the columns of other rows, and their groups or none. */
void add_projected_rows(const ChangedRows *others, bool with_groups, ChangedRows *rows);

/* False if they cannot be read. */
bool read_dictionaries(const Contents *contents, Dictionaries *dictionaries);

#endif
