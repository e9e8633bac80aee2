/* The synopsis that would serve one request best: which columns and expressions it needs, and in which roles.
 */
#ifndef KDE_NEEDS_H
#define KDE_NEEDS_H

#include "query/conditions/analysis.h"

/* NULL if no synopsis could serve it. */
Recipe *recipe_for_request(const Request *request);
/* By the planner's own matching. */
bool recipe_serves(const Recipe *recipe, const Request *request);
/* The two together, or NULL if that would have too many columns. */
Recipe *merge_recipes(const Recipe *one, const Recipe *other);

#endif
