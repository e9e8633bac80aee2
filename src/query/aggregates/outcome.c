#include "query/aggregates/outcome.h"

#include <float.h>

void set_exact_answer(Outcome *outcome, Real value)
{
    outcome->exact = true;
    outcome->value.isnull = false;
    outcome->answer = (Answer){.has_interval = true,
                               .has_bounds = true,
                               .estimate = value,
                               .low = value,
                               .high = value,
                               .at_least = value,
                               .at_most = value,
                               .safe_low = value,
                               .safe_high = value};
}

void set_null_answer(Outcome *outcome)
{
    outcome->exact = true;
    outcome->value.isnull = true;
    outcome->answer = (Answer){.is_null = true};
}

void allow_slack(Outcome *outcome, Real slack)
{
    Answer *answer = &outcome->answer;

    outcome->exact = false;
    if (slack == 0)
        return;

    /* Any less would be lost when the ends become doubles. */
    slack = Max(slack, DBL_EPSILON * fabsl(answer->estimate));
    outcome->scale = FLOATING_SCALE;
    answer->low -= slack;
    answer->high += slack;
    answer->safe_low -= slack;
    answer->safe_high += slack;
    answer->at_least -= slack;
    answer->at_most += slack;
}
