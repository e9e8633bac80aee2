/* Estimates what synopses will take before they are built, and shares a table's bytes among them. */
#ifndef KDE_SHARE_BYTES_H
#define KDE_SHARE_BYTES_H

#include "advisor/measure_table.h"
#include "catalog/catalog.h"

/* For all of a table's synopses, where the user sets no max_bytes. */
#define DEFAULT_TABLE_BYTES 16000000

/* About the least that the definition can be built in: on one table, and on all of a family. */
double fewest_bytes(const Definition *definition, double combinations);
double fewest_bytes_in_all(const TableSize *size, const Definition *definition, double combinations);
/*
 * Sets each Definition's max_bytes. `combinations` has a number for each. Each gets `margin` times its fewest
 * bytes, and a share of what is then left; if those alone are too many, all are cut in proportion.
 */
void share_bytes(const TableSize *size, const List *definitions, const double *combinations, double margin,
                 double max_bytes);

#endif
