#include "query/aggregates/rounding.h"

#include <float.h>

#include "pg/keys.h"

/*
 * Covers what a cell's stored squares lose, since totals_scatter refuses where that is more, and the rounding
 * of a numeric result, whose root may keep only eight digits.
 */
#define SCATTER_ROUNDING 1e-7L
/* Dividing by a power of ten and multiplying again round twice. This leaves half a unit for both. */
#define LARGEST_RECOVERED_KEY (0.125L / LDBL_EPSILON)

static bool adds_in_single_precision(const CallState *state)
{
    return state->call->result_type == FLOAT4OID;
}

bool sums_exactly(const CallState *state, const Accumulator *accumulator, double rows)
{
    if (accumulator->rounding > 0)
        return false;
    if (!is_float_type(state->bound->type))
        return accumulator->sum.scale != FLOATING_SCALE;
    /* Floats add exactly if all are zero, or whole and so small that no partial sum outgrows the type. */
    return accumulator->largest == 0 ||
           (accumulator->sum.scale == 0 &&
            rows * accumulator->largest <
                (adds_in_single_precision(state) ? WHOLE_FLOAT_LIMIT : WHOLE_DOUBLE_LIMIT));
}

/* One more rounding stands for ours: of a stored sum, or of a numeric that is held as a double. */
static Real slack_of_row(const Accumulator *accumulator)
{
    /* Below the least normal float, a step's error no longer shrinks with the value. */
    Real least_normal = accumulator->rounding >= FLT_EPSILON ? FLT_MIN : DBL_MIN;
    Real largest = accumulator->largest > 0 ? Max(accumulator->largest, least_normal) : 0;

    return (accumulator->rounding + DBL_EPSILON) * largest;
}

Real slack_of_wear(const Accumulator *accumulator)
{
    return accumulator->wear > 0 ? accumulator->wear * DBL_EPSILON * accumulator->largest : 0;
}

/*
 * Each addition errs by at most half an epsilon of its result, and no partial sum exceeds A, the sum of the
 * values' sizes. So n values add to within (n - 1) A epsilon / 2, in any order. A exceeds the size of the sum
 * by twice the total of the values of the other sign, and that is at most n times the nearer end of their
 * range.
 */
Real slack_of_sum(const CallState *state, const Accumulator *accumulator, const Estimate *totals, double rows)
{
    Real nearer_end = Max(Min(-totals->lowest, totals->highest), 0);
    Real sum = Max(fabsl(totals->sum.value),
                   totals->unbounded ? 0 : Max(fabsl(totals->sum.least), fabsl(totals->sum.most)));
    Real sizes = Min(sum + 2 * rows * nearer_end, rows * accumulator->largest);
    Real epsilon = adds_in_single_precision(state) ? FLT_EPSILON : DBL_EPSILON;

    return rows * slack_of_row(accumulator) + slack_of_wear(accumulator) +
           Max(rows - 1, 0) * sizes * epsilon / 2;
}

/*
 * The root of the scatter is the length of the vector of deviations, so errors of at most e in each of n
 * values move it by at most e sqrt(n). The server takes deviations of floats from a running mean, which is
 * off as a sum is.
 */
Real slack_of_scatter(const CallState *state, const Accumulator *accumulator)
{
    double rows = accumulator->count;
    Real scatter = Max(accumulator->scatter, 0);
    Real each = slack_of_row(accumulator) +
                (is_float_type(state->bound->type) ? rows * DBL_EPSILON * accumulator->largest : 0);
    Real move = each * sqrtl(rows);

    return move * (2 * sqrtl(scatter) + move) + SCATTER_ROUNDING * scatter;
}

bool may_be_misspelled(const CallState *state, const Outcome *outcome)
{
    Oid type = state->call->result_type;

    if (!state->misspelled)
        return false;
    /* Of floats, only zero has two spellings. */
    return type == NUMERICOID ||
           (is_float_type(state->bound->type) && real_of_number(type, outcome->value.value) == 0);
}

bool gives_back_key(Real value, int scale)
{
    Real key = fabsl(value) * raw_per_unit((Coding){.scale = (uint8_t)scale});

    return key < (scale == 0 ? 1 / LDBL_EPSILON : LARGEST_RECOVERED_KEY);
}

Refusal *refuse_rounded_numerics(void)
{
    return refuse(REFUSAL_UNSUPPORTED, "the synopsis holds these numerics rounded");
}
