#include "synopsis/histogram/histogram.h"

#include "synopsis/common/sorting.h"

/* Slices on each side whose means show how uneven the data is around a cut. */
#define NEIGHBOURS 3
/* Knowing a slice's mean removes about half of the variance of a cut through it. */
#define UNEXPLAINED 0.5
#define MAX_FLOAT_DECIMALS 6

static double slice_rows(const Marginal *marginal, size_t slice)
{
    return marginal->before[slice + 1] - marginal->before[slice];
}

static Real slice_sum(const Marginal *marginal, Coding coding, size_t slice)
{
    Real rows = slice_rows(marginal, slice), sum = rows * raw_value(coding, marginal->low[slice]);

    if (marginal->high[slice] == marginal->low[slice])
        return sum;
    Real above =
        marginal->lean[slice] * rows * raw_distance(coding, marginal->low[slice], marginal->high[slice]);
    return sum + (coding.floating ? above : rintl(above));
}

static double decimal_value(const Marginal *marginal, double units)
{
    return marginal->single ? (float)(units / marginal->decimals) : units / marginal->decimals;
}

static bool ends_are_decimals(Marginal *marginal)
{
    uint64_t step = 0;

    for (size_t k = 0; k < 2 * marginal->count; k++) {
        double value = double_of_key(k % 2 ? marginal->high[k / 2] : marginal->low[k / 2]),
               units = rint(value * marginal->decimals);
        if (fabs(units) > (marginal->single ? 1e6 : 1e14) || decimal_value(marginal, units) != value)
            return false;
        step = common_divisor(step, (uint64_t)fabs(units));
    }
    marginal->decimal_step = (double)KDE_MAX(step, 1);
    return true;
}

/* Measurements and prices are often stored as floats, and still have the ties of a lattice. */
static void find_decimals(Marginal *marginal)
{
    for (int attempt = 0; attempt < 2 * (MAX_FLOAT_DECIMALS + 1); attempt++) {
        int places = attempt / 2;
        marginal->decimals = pow(10, places);
        marginal->single = attempt % 2;
        if (ends_are_decimals(marginal))
            return;
    }
    marginal->decimals = 0;
}

void marginal_derive(const Host *host, Marginal *marginal, Coding coding)
{
    size_t zero = keys_below(marginal->low, marginal->count, 0);

    if (coding.floating)
        find_decimals(marginal);
    marginal->moment = KDE_NEW(host, Real, marginal->count + 1);
    for (size_t s = zero; s < marginal->count; s++)
        marginal->moment[s + 1] = marginal->moment[s] + slice_sum(marginal, coding, s);
    for (size_t s = zero; s > 0; s--)
        marginal->moment[s - 1] = marginal->moment[s] - slice_sum(marginal, coding, s - 1);
}

static Real sparseness(const Marginal *marginal, Coding coding, size_t slice)
{
    return raw_distance(coding, marginal->low[slice], marginal->high[slice]) / slice_rows(marginal, slice);
}

/* The share of a slice that is empty, if its rows are as dense as its neighbours'. */
static double hidden_gap(const Marginal *marginal, Coding coding, size_t slice)
{
    if (slice == 0 || slice + 1 == marginal->count)
        return 0;
    Real beside = fmaxl(sparseness(marginal, coding, slice - 1), sparseness(marginal, coding, slice + 1));
    return beside > 0 ? fmax(1 - (double)(beside / sparseness(marginal, coding, slice)), 0) : 0;
}

/* Means of evenly spread rows stray from the middle by 1 / sqrt(12 rows); ties and clumps stray further. */
static double unevenness(const Marginal *marginal, Coding coding, size_t slice)
{
    double total = 0, own = 0;
    int seen = 0;

    for (size_t s = slice - KDE_MIN(slice, NEIGHBOURS); s <= slice + NEIGHBOURS && s < marginal->count; s++) {
        if (marginal->high[s] == marginal->low[s])
            continue;
        double stray = marginal->lean[s] - 0.5, ratio = 12 * slice_rows(marginal, s) * stray * stray;
        total += ratio;
        own = s == slice ? ratio : own;
        seen++;
    }
    /* A slice among single values has too few like it to vouch for it. */
    double prior = slice_rows(marginal, slice) / 4 * (2 * NEIGHBOURS + 1 - seen) / (2 * NEIGHBOURS + 1);
    double gap = slice_rows(marginal, slice) / 2 * pow(hidden_gap(marginal, coding, slice), 4);
    return fmax(fmax(1, fmax(prior, gap)), fmax(total / seen, own / 2));
}

/*
 * A slice has a row at each end. The others are spread evenly on each side of their mean, in the one
 * proportion that reproduces it. On a lattice each value stands for the step around it.
 */
static void cut_inside(const Marginal *marginal, Coding coding, int64_t key, Cut *cut)
{
    size_t slice = cut->slice;
    int64_t low = marginal->low[slice];
    Real width = raw_distance(coding, low, marginal->high[slice]), step = 0, offset;
    double rows = slice_rows(marginal, slice), inner = rows - 2;

    if (coding.floating && marginal->decimals > 0) {
        double first = rint(double_of_key(low) * marginal->decimals),
               nearest = rint(double_of_key(key) * marginal->decimals);
        double units = nearest - first + (decimal_value(marginal, nearest) < double_of_key(key));
        step = marginal->decimal_step / (Real)marginal->decimals;
        width = rintl(width / step) * step;
        offset = ceil(units / marginal->decimal_step) * step;
    } else if (coding.floating) {
        offset = raw_distance(coding, low, key);
    } else {
        uint64_t steps = (key_distance(low, key) - 1) / marginal->step + 1;
        step = (Real)marginal->step;
        offset = (Real)steps * step;
    }
    double place = (double)(offset / (width + step)), share, moment;
    double mean = inner > 0 ? KDE_CLAMP((marginal->lean[slice] * rows - 1) / inner, 0, 1) : 0.5;
    double pivot = (double)((mean * width + step / 2) / (width + step));
    if (width == step) {
        share = 1 - mean;
        moment = share * place / 2;
    } else if (place <= pivot) {
        share = pivot > 0 ? (1 - pivot) * place / pivot : 0;
        moment = share * place / 2;
    } else {
        double beyond = pivot * (place - pivot) / (1 - pivot);
        share = 1 - pivot + beyond;
        moment = (1 - pivot) * pivot / 2 + beyond * (pivot + place) / 2;
    }
    double doubt = fmax(share * (1 - share), width == step ? 0 : 0.05);
    cut->rows += 1 + inner * share;
    cut->variance = UNEXPLAINED * inner * doubt * fmin(unevenness(marginal, coding, slice), inner) *
                    (width == step ? 0.1 : 1);
    /* People cut at values that occur, so a row or two may sit on the cut itself. */
    cut->variance += width == step ? 0 : fmin(inner / 4, 1);
    cut->part =
        (1 + inner * share) * raw_value(coding, low) + inner * (moment * (width + step) - share * step / 2);
    cut->value = raw_value(coding, key);
}

static Cut cut_below(const Marginal *marginal, Coding coding, int64_t key)
{
    size_t slice = keys_below(marginal->high, marginal->count, key);
    Cut cut = {.slice = (uint32_t)slice,
               .clean = slice == marginal->count || key <= marginal->low[slice],
               .rows = marginal->before[slice]};

    if (!cut.clean)
        cut_inside(marginal, coding, key, &cut);
    return cut;
}

Cut *marginal_cuts(const Host *host, const Marginal *marginal, Coding coding, const ValueSet *set)
{
    Cut *cuts = KDE_NEW(host, Cut, 2 * set->count);
    Cut end = {.slice = (uint32_t)marginal->count, .clean = true, .rows = marginal->before[marginal->count]};

    for (size_t r = 0; r < set->count; r++) {
        cuts[2 * r] = cut_below(marginal, coding, set->ranges[r].low);
        cuts[2 * r + 1] =
            set->ranges[r].high == INT64_MAX ? end : cut_below(marginal, coding, set->ranges[r].high + 1);
    }
    return cuts;
}

/* Bounds what a range takes from a slice that it covers in part: an end that it includes is certain. */
static void bound_partial(const Marginal *marginal, Coding coding, size_t slice, KeyRange range, Real centre,
                          Tally *tally)
{
    double ends = (range.low <= marginal->low[slice]) + (range.high >= marginal->high[slice]);
    double most = slice_rows(marginal, slice) - 2 + ends;

    tally->count.least += ends;
    tally->count.most += most;
    quantity_add_bounds(&tally->sum, ends, most,
                        raw_value(coding, KDE_MAX(range.low, marginal->low[slice])) - centre,
                        raw_value(coding, KDE_MIN(range.high, marginal->high[slice])) - centre);
}

Tally marginal_tally(const Marginal *marginal, Coding coding, const ValueSet *set, const Cut *cuts,
                     Real centre)
{
    Tally tally = empty_tally();

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if (set->specials & CLASS_BIT(c))
            quantity_add_exact(&tally.count, marginal->specials[c]);
    for (size_t r = 0; r < set->count; r++) {
        const Cut *from = &cuts[2 * r], *to = from + 1;
        size_t first_whole = from->slice + !from->clean, end = to->slice + !to->clean;
        if (end <= from->slice)
            continue;
        double rows = to->rows - from->rows;
        Real low = raw_value(coding, KDE_MAX(set->ranges[r].low, marginal->low[from->slice]));
        Real high = raw_value(coding, KDE_MIN(set->ranges[r].high, marginal->high[end - 1]));
        Real sum = (marginal->moment[to->slice] - marginal->moment[from->slice]) + (to->part - from->part);

        tally.count.value += rows;
        tally.sum.value += KDE_CLAMP(sum, rows * low, rows * high) - rows * centre;
        tally_reach(&tally, low, high);
        if (first_whole < to->slice) {
            double whole = marginal->before[to->slice] - marginal->before[first_whole];
            Real whole_sum = marginal->moment[to->slice] - marginal->moment[first_whole] - whole * centre;
            tally.count.least += whole;
            tally.count.most += whole;
            tally.sum.least += whole_sum;
            tally.sum.most += whole_sum;
        }
        if (!from->clean)
            bound_partial(marginal, coding, from->slice, set->ranges[r], centre, &tally);
        if (!to->clean && to->slice >= first_whole)
            bound_partial(marginal, coding, to->slice, set->ranges[r], centre, &tally);
        for (const Cut *cut = from; cut <= to; cut++) {
            Real width =
                cut->clean ? 0 : raw_distance(coding, marginal->low[cut->slice], marginal->high[cut->slice]);
            tally.count.variance += cut->variance;
            tally.sum.variance +=
                cut->variance * ((cut->value - centre) * (cut->value - centre) + width * width / 12);
        }
    }
    return tally;
}
