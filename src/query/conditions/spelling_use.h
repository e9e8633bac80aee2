/*
 * What an expression makes of inputs whose spelling is not known. Those are rebuilt from keys, so the
 * expression may get 8.00 where the row has 8, or 0 where it has -0.
 */
#ifndef KDE_SPELLING_USE_H
#define KDE_SPELLING_USE_H

#include "pg/compat.h"

#include "nodes/nodes.h"

/* From the least harm to the most. */
typedef enum {
    SPELLING_IGNORED, /* the result is the very same */
    SPELLING_PASSED,  /* it is an equal number, which may be written otherwise */
    SPELLING_OBSERVED /* it may be anything */
} SpellingUse;

/* `inputs` has a bit for each axis or measure that is meant. For a list, it is the worst of the members'. */
SpellingUse spelling_use(Node *expression, uint32 inputs);

#endif
