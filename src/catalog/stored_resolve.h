/* Holds a stored synopsis against its table, whatever DDL has done since the build. */
#ifndef KDE_STORED_RESOLVE_H
#define KDE_STORED_RESOLVE_H

#include "catalog/stored_synopsis.h"

/*
 * Sets the Columns, and brings the definition's names up to date. False, with nothing changed, if a column is
 * gone or has changed type, or an expression can no longer be read.
 *
 * It raises only errors that say nothing of the synopsis: a cancel, a timeout or deadlock in the wait for a
 * lock, a lack of memory or stack, a failed read, or an internal error, as when an unlocked table's types are
 * dropped meanwhile.
 */
bool stored_resolve(StoredSynopsis *stored);
/*
 * The same for a synopsis that can at least be built again. If a type has changed inside, so that the stored
 * values no longer read as they did, this marks it as retired.
 */
bool stored_resolve_definition(StoredSynopsis *stored);
/* Whether the table is still the one that was read. */
bool stored_holds(const StoredSynopsis *stored, Relation table);
/* That, and stored_resolve. */
bool stored_validate(StoredSynopsis *stored, Relation table);
/* The plain Columns that a stamp signs, for those of a definition in the order of definition_names. */
List *stamped_columns(List *columns);
bool can_have_synopsis(Oid relid);

#endif
