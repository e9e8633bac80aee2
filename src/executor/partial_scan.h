/*
 * The node that stands in for the table in a join: a row for each partial aggregate that the aggregation node
 * above has looked up. Its first column is the partial's handle.
 */
#ifndef KDE_PARTIAL_SCAN_H
#define KDE_PARTIAL_SCAN_H

#include "pg/compat.h"

#include "nodes/extensible.h"

/* A column that is NULL in every row. */
#define NO_KEY (-1)

/* Its custom_private lists integers: the source's parameter, and then each further column's key. */
extern const CustomScanMethods partial_scan_methods;

#endif
