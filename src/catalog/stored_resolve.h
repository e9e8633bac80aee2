/* Holds a stored synopsis against its table, whatever DDL has done since the build. */
#ifndef KDE_STORED_RESOLVE_H
#define KDE_STORED_RESOLVE_H

#include "catalog/stored_synopsis.h"

/* Resolves the columns and brings the definition's names up to date. False if one is gone or has changed
 * type. */
bool stored_resolve(StoredSynopsis *stored);
/* Whether the table is still the one that was read. */
bool stored_holds(const StoredSynopsis *stored, Relation table);
/* Both of those. */
bool stored_validate(StoredSynopsis *stored, Relation table);
/* The plain Columns that a stamp signs, for those of a definition in the order of definition_names. */
List *stamped_columns(List *columns);
bool can_have_synopsis(Oid relid);

#endif
