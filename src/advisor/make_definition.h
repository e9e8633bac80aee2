/* Makes the Definitions that the advisor builds or proposes. */
#ifndef KDE_MAKE_DEFINITION_H
#define KDE_MAKE_DEFINITION_H

#include "catalog/catalog.h"

/* As kde_build is declared in SQL. */
#define DEFAULT_SAMPLE_SIZE 32768

/* With no columns, and the options that kde_build has by default. */
Definition *default_definition(void);
/*
 * A new definition with the columns of both, or NULL if those are too many. Each column keeps one role: a
 * group comes before an axis, and an axis before a measure.
 */
Definition *merge_definitions(const Definition *one, const Definition *other);

#endif
