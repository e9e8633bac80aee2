/* What the library plugs into the planner and the executor. */
#ifndef KDE_HOOKS_H
#define KDE_HOOKS_H

#include "query/source.h"

#include "nodes/extensible.h"

extern const CustomScanMethods lookup_scan_methods;

void install_lookup_path(void);
void install_row_estimates(void);
void notice_exact_scan(Refusal refusal);

#endif
