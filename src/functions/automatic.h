/* Chooses a table's synopses from its statistics and keys. */
#ifndef KDE_AUTOMATIC_H
#define KDE_AUTOMATIC_H

#include "catalog/catalog.h"

#define DEFAULT_TABLE_BYTES 16000000

/* A list of Recipes that share max_bytes. Analyzes the table if it has no statistics. */
List *choose_recipes(Oid relid, int64 max_bytes);

#endif
