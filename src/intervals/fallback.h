/* How a served statement falls back to its exact plan: by an error that only its own node catches. */
#ifndef KDE_FALLBACK_H
#define KDE_FALLBACK_H

#include "pg/compat.h"

/* SQLSTATE classes that begin with K are left to implementations. */
#define ERRCODE_FALLBACK MAKE_SQLSTATE('K', 'D', '0', '0', '1')
#define NEEDS_EXACT_VALUE "an estimate is used where only an exact value will do"

/* The reason completes "exact plan, because". */
#define fall_back(reason) ereport(ERROR, errcode(ERRCODE_FALLBACK), errmsg_internal("%s", reason))

/*
 * The reason for the exact plan, after any error in making or running a served one. Such a plan evaluates
 * things that the exact plan may never reach, so the error is not the client's to see. One that says more of
 * the moment than of the plan, as a deadlock does, is raised again.
 */
const char *reason_of_failure(ErrorData *error);

#endif
