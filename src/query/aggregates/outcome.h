/*
 * What the finish_ files share. A value is exact only if it is bit for bit, and digit for digit, what the
 * server would compute.
 */
#ifndef KDE_OUTCOME_H
#define KDE_OUTCOME_H

#include "query/aggregates/accumulator.h"
#include "query/request/reply.h"

/* What one group's result must allow for, beyond what its accumulator holds. */
typedef struct Uncertainty {
    double z;      /* the normal deviate of its interval */
    Unseen unseen; /* with all that may be gone from this group */
} Uncertainty;

static inline bool sees_every_row(const Unseen *unseen)
{
    return unseen->removed == 0 && unseen->added == 0 && unseen->missed == 0;
}

/* These set the answer, and leave the datum to the caller. */
void set_exact_answer(Outcome *outcome, Real value);
void set_null_answer(Outcome *outcome);
/* The server's value lies within `slack` of ours, or at the least is not sure to be written as ours is. */
void allow_slack(Outcome *outcome, Real slack);

#endif
