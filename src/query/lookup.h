/*
 * Answers a request from a table's synopses. Every route to an estimate comes through here. It tries the
 * candidates in turn, and lookup_steps.h says what is done with each.
 */
#ifndef KDE_LOOKUP_H
#define KDE_LOOKUP_H

#include "query/request/reply.h"
#include "query/request/request.h"

/* The reply is in the current memory context. Partial aggregates also need the request to last. */
Reply lookup_run(const Request *request);
/* Whether a synopsis has what the request needs, as of now, without reading it; and which one does. */
Reply lookup_foresee(const Request *request);
/* For callers that have nothing to fall back on. It does nothing if there is no refusal. */
void raise_refusal(const Request *request, Refusal refusal);

#endif
