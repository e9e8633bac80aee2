/* Why a request cannot be answered from a synopsis. */
#ifndef KDE_REFUSAL_H
#define KDE_REFUSAL_H

#include "pg/compat.h"

typedef enum {
    REFUSAL_NONE,
    REFUSAL_ACCESS,
    REFUSAL_NO_SYNOPSIS,
    REFUSAL_UNREADABLE,
    REFUSAL_UNSUPPORTED,
    REFUSAL_STALE,
    REFUSAL_TOO_WIDE
} RefusalKind;

typedef struct Refusal {
    RefusalKind kind;
    const char *reason, *hint;
    int code; /* a SQLSTATE, where the kind does not settle it */
} Refusal;

#endif
