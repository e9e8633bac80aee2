/* The refusals of a request whose synopsis is not the user's to read, missing or damaged, with what to do. */
#ifndef KDE_UNAVAILABLE_H
#define KDE_UNAVAILABLE_H

#include "catalog/cache.h"
#include "query/conditions/analysis.h"
#include "query/request/refusal.h"

/* NULL if the user could run the exact query, and would see every row. */
const Refusal *check_request_access(const Request *request);
/* `leaf` is the request's table, or the part of it that lacks one. Runs inside with_cache. */
Refusal *refuse_missing_synopsis(const Request *request, Oid leaf);
/* For an analysis that has met one. Runs inside with_cache. */
Refusal *refuse_obstacle(const Analysis *analysis);
/* After a part of the segment has come back as NULL. */
Refusal *refuse_unreadable(const Contents *contents);
/* `why` is from why_untracked. */
Refusal *refuse_untracked(const StoredSynopsis *stored, const char *why);

#endif
