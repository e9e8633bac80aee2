/*
 * kde_explain: whether unchanged SQL would be served, and if not, why and what to do. The served plan is run,
 * unless the text has parameters. The exact plan never is.
 */
#ifndef KDE_EXPLAIN_QUERY_H
#define KDE_EXPLAIN_QUERY_H

#include "pg/compat.h"

typedef struct Explanation {
    const char *synopsis; /* those that serve it; NULL if it is not served */
    const char *reason;   /* NULL if it is served */
    const char *command;  /* a build or a refresh that would help; NULL if it is served, or none would */
} Explanation;

Explanation explain_query(const char *text);

#endif
