/* What the library plugs into the planner and the executor. */
#ifndef KDE_HOOKS_H
#define KDE_HOOKS_H

void install_statement_hooks(void);
void install_aggregation_paths(void);
void install_partial_paths(void);
void install_row_estimates(void);

#endif
