/*
 * kdeaqp.planner_estimates: a table's row estimate, from the synopsis that covers most of its conditions. The
 * other conditions keep the planner's own selectivity, and are taken to be independent of those.
 */
#ifndef KDE_ROW_ESTIMATES_H
#define KDE_ROW_ESTIMATES_H

#include "pg/compat.h"

void install_row_estimates(void);

#endif
