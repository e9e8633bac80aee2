/* Why a request cannot be answered from a synopsis. */
#ifndef KDE_REFUSAL_H
#define KDE_REFUSAL_H

#include "pg/compat.h"

#include "backend/host.h"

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

/*
 * A step of a lookup returns NULL if it has done its work, and otherwise its refusal. Its outputs are then
 * not to be used.
 */
#define RETURN_IF_REFUSED(step)           \
    do {                                  \
        const Refusal *refusal_ = (step); \
        if (refusal_ != NULL)             \
            return refusal_;              \
    } while (0)

/* These allocate in the current memory context. */
Refusal *refuse(RefusalKind kind, const char *reason);
/*
 * The server's own message is not passed on: it could show a value of a row that the query does not select.
 */
Refusal *refuse_failed_expression(void);
/* NULL for KDE_OK, and a refusal if the lookup's effort is spent. Raises any other failure. */
const Refusal *refusal_of_status(KdeStatus status);

/* With its texts in `memory`. */
Refusal copy_refusal(const Refusal *refusal, MemoryContext memory);

#endif
