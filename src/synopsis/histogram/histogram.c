#include "synopsis/histogram/histogram.h"

#include "synopsis/common/sorting.h"

#define MAX_FLOAT_DECIMALS 6
/* With all the digits of its type any value looks like a decimal, so only those with fewer count. */
#define MAX_SINGLE_UNITS 1e6
#define MAX_DOUBLE_UNITS 1e14

/* Whether the key is such a decimal as the histogram names. If so, `step` becomes a divisor of its units. */
static bool fit_decimal(const Histogram *histogram, int64_t key, uint64_t *step)
{
    double value = double_of_key(key);
    double units = rint(value * histogram->decimals);
    double most_units = histogram->single ? MAX_SINGLE_UNITS : MAX_DOUBLE_UNITS;

    if (fabs(units) > most_units || histogram_decimal_value(histogram, units) != value)
        return false;
    *step = common_divisor(*step, (uint64_t)fabs(units));
    return true;
}

static bool fit_decimal_lattice(Histogram *histogram)
{
    uint64_t step = 0;

    for (size_t bucket = 0; bucket < histogram->count; bucket++)
        if (!fit_decimal(histogram, histogram->low[bucket], &step) ||
            !fit_decimal(histogram, histogram->high[bucket], &step))
            return false;
    histogram->decimal_step = (double)KDE_MAX(step, 1);
    return true;
}

/* Measurements and prices are often stored as floats, and still have the ties of a lattice. */
static void find_decimals(Histogram *histogram)
{
    for (int places = 0; places <= MAX_FLOAT_DECIMALS; places++) {
        histogram->decimals = pow(10, places);
        histogram->single = false;
        if (fit_decimal_lattice(histogram))
            return;
        histogram->single = true;
        if (fit_decimal_lattice(histogram))
            return;
    }
    histogram->decimals = 0;
}

static Real sum_from_mean(const Histogram *histogram, Coding coding, size_t bucket)
{
    Real rows = histogram_bucket_rows(histogram, bucket);
    Real at_low = rows * raw_value(coding, histogram->low[bucket]);

    if (histogram->high[bucket] == histogram->low[bucket])
        return at_low;

    /* A sum of integers is one too, so rounding undoes the error of the ratio. */
    Real above = histogram->mean_place[bucket] * rows * histogram_bucket_width(histogram, coding, bucket);
    return at_low + (coding.floating ? above : rintl(above));
}

static void derive_running_sums(const Host *host, Histogram *histogram, Coding coding)
{
    size_t zero = keys_below(histogram->low, histogram->count, 0);
    Real *sums = KDE_NEW(host, Real, histogram->count + 1);

    for (size_t bucket = zero; bucket < histogram->count; bucket++)
        sums[bucket + 1] = sums[bucket] + sum_from_mean(histogram, coding, bucket);
    for (size_t bucket = zero; bucket > 0; bucket--)
        sums[bucket - 1] = sums[bucket] - sum_from_mean(histogram, coding, bucket - 1);
    histogram->sum_before = sums;
}

void histogram_derive(const Host *host, Histogram *histogram, Coding coding)
{
    if (coding.floating)
        find_decimals(histogram);
    derive_running_sums(host, histogram, coding);
}
