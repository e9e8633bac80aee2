/* What the library plugs into the planner and the executor. */
#ifndef KDE_HOOKS_H
#define KDE_HOOKS_H

#include "query/request.h"

void install_statement_hooks(void);
void install_lookup_path(void);
void install_verdict_hook(void);
void install_row_estimates(void);
void notice_exact_scan(Refusal refusal);

#endif
