/* What choosing synopses needs to know of a table. All of it is read with the caller's rights. */
#ifndef KDE_PROFILE_H
#define KDE_PROFILE_H

#include "catalog/catalog.h"

/* More combinations than this leave too few bytes for a grid of each by day. */
#define COMFORTABLE_GROUPS 5000

/* With what kde_build does by default. */
Recipe *default_recipe(void);
/* Over the table's descendants too. */
double table_pages(Oid relid);
/* Estimates, from a sample, the distinct combinations of some columns or expressions. */
double count_combinations(Oid relid, const List *entries);
/* About the least that the recipe can be built in. */
double fewest_bytes(const Recipe *recipe, double combinations);
/* Sets each Recipe's max_bytes. `combinations` has a number for each. */
void share_bytes(Oid relid, const List *recipes, const double *combinations, double max_bytes);

#endif
