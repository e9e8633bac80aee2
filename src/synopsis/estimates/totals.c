#include "synopsis/estimates/totals.h"

#include <float.h>

/* Squares are rounded to doubles, so a scatter this small beside their sum keeps about nine digits. */
#define LEAST_SCATTER 1e-7L
#define SMALLEST_SQUARED 1e-140
#define LARGEST_SQUARED 1e150

void totals_add_value(Totals *totals, Coding coding, ValueClass class, int64_t key, uint64_t times)
{
    if (class == CLASS_NULL)
        return;
    totals->values += (double)(int64_t)times;
    if (class != CLASS_FINITE) {
        totals->specials |= CLASS_BIT(class);
        return;
    }
    totals->low = KDE_MIN(totals->low, key);
    totals->high = KDE_MAX(totals->high, key);
    if (coding.floating) {
        Real value = double_of_key(key), sum = value * (Real)(int64_t)times;
        totals->real_sum += sum;
        totals->real_squares += sum * value;
    } else {
        UInt128 value = (UInt128)(Int128)key;
        totals->sum += times * value;
        totals->squares += times * value * value;
    }
}

Real totals_sum(const Totals *totals, Coding coding)
{
    return coding.floating ? totals->real_sum : (Real)(Int128)totals->sum;
}

bool totals_scatter(const Totals *totals, Coding coding, Real *scatter)
{
    Real count = totals->values;

    *scatter = 0;
    if (totals->low >= totals->high)
        return !coding.rounded;
    if (coding.floating) {
        double largest = fmax(fabs(double_of_key(totals->low)), fabs(double_of_key(totals->high)));
        *scatter = totals->real_squares - totals->real_sum * totals->real_sum / count;
        return largest > SMALLEST_SQUARED &&
               largest<LARGEST_SQUARED && * scatter> LEAST_SCATTER * totals->real_squares;
    }
    /* About the integer nearest the mean the sums are small, so whatever wrapped around has come back. */
    Real span = (Real)key_distance(totals->low, totals->high);
    UInt128 values = (uint64_t)totals->values, centre = (UInt128)((Int128)totals->sum / (Int128)values);
    Real above = (Real)(Int128)(totals->sum - values * centre);
    *scatter =
        (Real)(totals->squares - 2 * centre * totals->sum + values * centre * centre) - above * above / count;
    return count * span * span < 0x1p126L;
}
