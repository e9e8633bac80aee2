/* Running work that may fail, without failing the statement. A cancel is never caught. */
#ifndef KDE_ATTEMPT_H
#define KDE_ATTEMPT_H

#include "pg/compat.h"

/* Runs the work in a subtransaction, and returns its error or NULL. Not for use in parallel mode. */
ErrorData *attempt(void (*work)(void *), void *argument);
/* The same, where a COMMIT or a PREPARE may be under way. */
ErrorData *attempt_while_committing(void (*work)(void *), void *argument);
/*
 * The same for the server's own functions on values that they may refuse. Those hold no lock or buffer, so
 * no subtransaction is needed. An error is caught only while `*harmless` is true and it is about a value.
 */
ErrorData *attempt_arithmetic(void (*work)(void *), void *argument, const volatile bool *harmless);
/* Whether the error says more of the moment than of the work: a lack of memory, a deadlock, a failed read. */
bool is_passing_error(const ErrorData *error);

#endif
