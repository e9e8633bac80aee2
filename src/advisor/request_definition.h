/* The synopsis that would serve one request best: which columns and expressions it needs, and in which roles.
 */
#ifndef KDE_REQUEST_DEFINITION_H
#define KDE_REQUEST_DEFINITION_H

#include "query/conditions/analysis.h"

/* NULL if no synopsis could serve it. */
Definition *definition_for_request(const Request *request);
/* By the planner's own matching. */
bool definition_serves(const Definition *definition, const Request *request);
/* The two together, or NULL if that would have too many columns. */
Definition *merge_definitions(const Definition *one, const Definition *other);

#endif
