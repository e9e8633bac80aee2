/* How a synopsis's bytes, and the memory of its build, are shared between its structures. */
#ifndef KDE_BUDGET_H
#define KDE_BUDGET_H

#include "maintenance/synopsis_spec.h"

/* The points of the tree: sample_size, or fewer to fit max_bytes. */
size_t budget_points(const SynopsisSpec *spec);
/* Whether the tree can afford a cell for each of so many groups. If not, the grids alone tell them apart. */
bool budget_allows_groups(const SynopsisSpec *spec, size_t groups);
size_t budget_pair_bytes(const SynopsisSpec *spec, size_t points, double table_bytes);
/* What is left, after `tree_bytes` for the tree and the groups' values, and `pair_bytes`. */
size_t budget_grid_bytes(const SynopsisSpec *spec, double table_bytes, size_t tree_bytes, size_t pair_bytes);
/* For rows whose pages are not known, as a foreign table's are not. */
double guess_table_bytes(double rows);

/* Whether so many bytes are more than the user allowed. */
bool exceeds_limit(const Definition *definition, int64 bytes);
/* Whether a synopsis that has grown to so many should be built again, and so made to fit. */
bool outgrows_limit(const Definition *definition, int64 bytes);
/* Marks an error, inside ereport, as one of max_bytes and not of another limit. */
int err_lack_of_room(void);
bool is_lack_of_room(const ErrorData *error);

/* The rows of the sample from which a tree of so many points is planned. */
size_t sample_rows(size_t points);
/* For the grid counts of one of so many synopses that share a scan. */
size_t budget_grid_counts_memory(int synopses);
/* The most bytes that a build or a fold may take. */
double budget_memory(void);
/* Refuses a build of about so many rows, if its tree would take more memory than is allowed. */
void require_memory(const SynopsisSpec *spec, double rows);

#endif
