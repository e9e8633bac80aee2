/*
 * The synopsis that would serve one request best: which columns and expressions it needs, and in which roles.
 * The rules are guesses, but the result is checked as a lookup would check it.
 */
#ifndef KDE_REQUEST_DEFINITION_H
#define KDE_REQUEST_DEFINITION_H

#include "catalog/catalog.h"
#include "query/request/request.h"

/* NULL if none was found that would serve it. */
Definition *definition_for_request(const Request *request);

#endif
