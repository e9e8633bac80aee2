#include "synopsis/estimates/totals.h"

/* Squares are rounded to doubles, so a scatter this small beside their sum keeps about nine digits. */
#define LEAST_SCATTER 1e-7L
/* Between these, the square of a value is far from the ends of a double's range. */
#define SMALLEST_SQUARED 1e-140
#define LARGEST_SQUARED 1e150
/* Below this, a sum of squares fits 128 bits with room to spare. */
#define MOST_INTEGER_SQUARES 0x1p126L

void totals_add_value(Totals *totals, Coding coding, ValueClass class, int64_t key, uint64_t times)
{
    if (class == CLASS_NULL)
        return;
    totals->values += (double)(int64_t)times;
    if (class != CLASS_FINITE) {
        totals->specials |= CLASS_BIT(class);
        return;
    }

    totals_reach_low(totals, key, (double)(int64_t)times);
    totals_reach_high(totals, key, (double)(int64_t)times);
    if (coding.floating) {
        Real value = double_of_key(key);
        Real sum = value * (Real)(int64_t)times;

        totals->real_sum += sum;
        totals->real_squares += sum * value;
    } else {
        UInt128 value = (UInt128)(Int128)key;

        totals->sum += times * value;
        totals->squares += times * value * value;
    }
}

/* The rounding of a value that is gone is in both sums, and need not be the same in each. */
void totals_subtract(Totals *totals, Coding coding, const Totals *gone)
{
    if (gone->values >= totals->values) {
        *totals = no_totals();
        return;
    }

    totals->values -= gone->values;
    totals->sum -= gone->sum;
    totals->squares -= gone->squares;
    totals->real_sum -= gone->real_sum;
    totals->real_squares -= gone->real_squares;
    if (coding.floating)
        totals->wear += 2 * gone->values + gone->wear;

    totals->doubts_specials |= gone->specials != 0;
    if (gone->low <= totals->low)
        totals->at_low = fmax(totals->at_low - gone->at_low, 0);
    if (gone->high >= totals->high)
        totals->at_high = fmax(totals->at_high - gone->at_high, 0);
}

Real totals_sum(const Totals *totals, Coding coding)
{
    return coding.floating ? totals->real_sum : (Real)(Int128)totals->sum;
}

/* For n values,  sum (x - mean)^2 = sum x^2 - (sum x)^2 / n.  The subtraction cancels digits. */
static bool floating_scatter(const Totals *totals, Real *scatter)
{
    Real count = totals->values;
    double largest = fmax(fabs(double_of_key(totals->low)), fabs(double_of_key(totals->high)));
    bool in_range = SMALLEST_SQUARED < largest && largest < LARGEST_SQUARED;
    Real rounded_squares = totals->real_squares + (Real)totals->wear * largest * largest;

    *scatter = totals->real_squares - totals->real_sum * totals->real_sum / count;
    return in_range && *scatter > LEAST_SCATTER * rounded_squares;
}

/*
 * The same, for d = x - c, with c the mean less its fraction:  sum d^2 = sum x^2 - 2 c sum x + n c^2.  That
 * holds modulo 2^128, and the sum is at most n times the squared span. So if that fits, whatever wrapped
 * around has come back.
 */
static bool integer_scatter(const Totals *totals, Real *scatter)
{
    Real count = totals->values;
    Real span = (Real)key_distance(totals->low, totals->high);
    UInt128 values = (uint64_t)totals->values;
    UInt128 centre = (UInt128)((Int128)totals->sum / (Int128)values);
    Real above = (Real)(Int128)(totals->sum - values * centre);
    Real squares = (Real)(totals->squares - 2 * centre * totals->sum + values * centre * centre);

    *scatter = squares - above * above / count;
    return count * span * span < MOST_INTEGER_SQUARES;
}

bool totals_scatter(const Totals *totals, Coding coding, Real *scatter)
{
    /* One key or none has no scatter, unless different values share the key. */
    if (totals->low >= totals->high) {
        *scatter = 0;
        return !coding.rounded;
    }
    return coding.floating ? floating_scatter(totals, scatter) : integer_scatter(totals, scatter);
}
