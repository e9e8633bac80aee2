/*
 * What the worker does for one table. It keeps tracked what is tracked, and starts nothing that no owner
 * asked for.
 */
#ifndef KDE_TENDING_H
#define KDE_TENDING_H

#include "pg/compat.h"

typedef enum {
    NEEDS_NOTHING,
    NEEDS_LATER,   /* it has changes that are not yet worth a fold, or is locked */
    NEEDS_PURGE,   /* it has rows in the log, and no synopsis for them */
    NEEDS_START,   /* of its log, before it can be built */
    NEEDS_REBUILD, /* of some synopsis. The others are folded meanwhile */
    NEEDS_MEMBERS, /* some descendant has no synopsis */
    NEEDS_FOLD
} TableNeed;

/* Its most pressing need, among those that take no scan unless `may_rebuild`. Under the active snapshot. */
TableNeed find_need(Oid relid, bool may_rebuild);

typedef enum {
    TENDED,
    TENDING_PUT_OFF, /* for a lock */
    TENDING_FAILED   /* with a WARNING */
} Tending;

Tending tend_table(Oid relid, TableNeed need, bool may_rebuild);

#endif
