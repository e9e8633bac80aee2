#include "synopsis/grid/bucket_widths.h"

#include "synopsis/common/sorting.h"

/* Times are in microseconds. */
#define SECOND INT64_C(1000000)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
/* Beyond these, adding an offset or a width could overflow. */
#define FARTHEST_TIME INT64_C(9000000000000000000)
#define FARTHEST_DAY INT32_MAX

/* Day 0 is Saturday 1 January 2000, and month 0 is that January. */
#define FIRST_MONDAY 2
#define FIRST_OF_MARCH 60
#define FIRST_MARCH 2
#define DAYS_IN_WEEK 7
#define MONTHS_IN_YEAR 12
/* The Gregorian calendar repeats after 400 years. */
#define DAYS_IN_400_YEARS 146097
#define MONTHS_IN_400_YEARS 4800

/* These powers of ten cover every digit that is kept of a double, from 5e-324 to 2e308. */
#define LEAST_EXPONENT (-345)
#define MOST_EXPONENT 310

static int64_t floor_quotient(int64_t value, int64_t divisor)
{
    int64_t truncated = value / divisor;

    return value % divisor < 0 ? truncated - 1 : truncated;
}

static int64_t round_down(int64_t value, int64_t step)
{
    return floor_quotient(value, step) * step;
}

/*
 * Years are counted from 1 March, which puts each leap day at the end of its year. From March on, the months
 * have 31, 30, 31, 30 and 31 days and then repeat, so every five have 153.
 */
static int64_t first_day_of(int64_t month)
{
    int64_t years = floor_quotient(month - FIRST_MARCH, MONTHS_IN_YEAR);
    int64_t since_march = month - FIRST_MARCH - MONTHS_IN_YEAR * years;
    int64_t leap_days = floor_quotient(years, 4) - floor_quotient(years, 100) + floor_quotient(years, 400);

    return FIRST_OF_MARCH + 365 * years + leap_days + (153 * since_march + 2) / 5;
}

/* Months of the mean length are at most one month off, so the search starts one beyond them. */
static int64_t month_of(int64_t day)
{
    int64_t month = floor_quotient(day * MONTHS_IN_400_YEARS, DAYS_IN_400_YEARS) + 1;

    while (first_day_of(month) > day)
        month--;
    return month;
}

/* The last edge that is not after `day`. */
static int64_t edge_day(int level, int64_t day)
{
    static const int months[] = {[TIME_MONTH] = 1, [TIME_QUARTER] = 3, [TIME_YEAR] = 12, [TIME_DECADE] = 120};

    if (level <= TIME_DAY)
        return day;
    if (level > TIME_WEEK)
        return first_day_of(round_down(month_of(day), months[level]));

    int64_t monday = round_down(day - FIRST_MONDAY, DAYS_IN_WEEK) + FIRST_MONDAY;
    int64_t first_of_month = first_day_of(month_of(day));
    return KDE_MAX(monday, first_of_month);
}

/* The last edge that is not after a local time. */
static int64_t local_edge(int level, int64_t time)
{
    static const int64_t widths[] = {
        [TIME_EVERY_VALUE] = 1,
        [TIME_SECOND] = SECOND,
        [TIME_MINUTE] = MINUTE,
        [TIME_FIVE_MINUTES] = 5 * MINUTE,
        [TIME_QUARTER_HOUR] = 15 * MINUTE,
        [TIME_HOUR] = HOUR,
        [TIME_SIX_HOURS] = 6 * HOUR,
    };

    if (level < TIME_DAY)
        return round_down(time, widths[level]);
    return edge_day(level, floor_quotient(time, DAY)) * DAY;
}

static int64_t time_edge(const Zone *zone, int level, int64_t key)
{
    if (zone == NULL)
        return local_edge(level, key);

    size_t period = keys_below(zone->changes, zone->count, key + 1);
    int64_t local = local_edge(level, key + zone->offsets[period]);
    int64_t edge = local - zone->offsets[period];

    /* An hour that the clock repeats is two buckets; a day or a month reaches back across the change. */
    if (level <= TIME_HOUR)
        return edge;
    while (period > 0 && edge < zone->changes[period - 1]) {
        period--;
        edge = KDE_MIN(local - zone->offsets[period], zone->changes[period]);
    }
    return edge;
}

/* Dates have a scale of 0 and count days. The keys beyond the farthest share a bucket at each end. */
static int64_t time_bucket(const Bucketing *bucketing, int level, int64_t key)
{
    bool is_date = bucketing->coding.scale == 0;
    int64_t farthest = is_date ? FARTHEST_DAY : FARTHEST_TIME;

    if (key < -farthest)
        return INT64_MIN;
    if (key > farthest)
        return farthest + 1;

    int64_t edge = is_date ? edge_day(level, key) : time_edge(bucketing->zone, level, key);
    return key == edge ? key : edge + 1;
}

static int digits_kept(int level)
{
    return MOST_DIGITS - (level - 1) / 2;
}

static int last_digit_step(int level)
{
    return level % 2 == 0 ? 5 : 1;
}

/* The distance between the edges around an integer of this magnitude. */
static uint64_t integer_width(int level, uint64_t size)
{
    uint64_t limit = 1;
    uint64_t unit = 1;

    for (int digit = digits_kept(level); digit > 0; digit--)
        limit *= 10;
    /* With fewer digits than are kept, the last digit kept is a zero after the point. */
    if (size < limit / 10)
        return 1;

    for (uint64_t rest = size; rest >= limit; rest /= 10)
        unit *= 10;
    return unit * last_digit_step(level);
}

static int64_t integer_bucket(int level, int64_t key)
{
    uint64_t size = key < 0 ? 0 - (uint64_t)key : (uint64_t)key;
    uint64_t width = integer_width(level, size);
    uint64_t inner_edge = size - size % width;

    if (inner_edge == size)
        return key;
    if (key > 0)
        return (int64_t)inner_edge + 1;

    /* A negative key's bucket starts at the edge that is further from zero. */
    uint64_t outer_edge = inner_edge + width;
    return outer_edge > INT64_MAX ? INT64_MIN : 1 - (int64_t)outer_edge;
}

static Real power_of_ten(int exponent)
{
    static Real powers[MOST_EXPONENT - LEAST_EXPONENT + 1];
    Real *power = &powers[exponent - LEAST_EXPONENT];

    if (*power == 0)
        *power = powl(10, exponent);
    return *power;
}

/* The double that a decimal literal of units * 10^exponent would be, or else the greatest double. */
static double decimal_edge(int64_t units, int exponent)
{
    Real value = (Real)units;

    if (exponent >= 0) {
        value *= power_of_ten(exponent);
    } else {
        /* Small positive powers of ten are exact and negative ones are not, so dividing rounds less. */
        int divided = KDE_MIN(-exponent, MOST_EXPONENT);
        value = value / power_of_ten(divided) * power_of_ten(exponent + divided);
    }
    return (double)KDE_MIN(value, (Real)double_of_key(MAX_FLOAT_KEY));
}

static int64_t floating_bucket(int level, int64_t key)
{
    double size = fabs(double_of_key(key));

    if (size == 0)
        return key;

    int exponent = (int)floor(log10(size)) + 1 - digits_kept(level); /* of the last digit kept */
    int step = last_digit_step(level);
    /* A double such as 0.3 lies just below its decimal, so the units are rounded to the nearest first. */
    int64_t units = round_down((int64_t)(size / power_of_ten(exponent) + 0.5L), step);
    double inner_edge = decimal_edge(units, exponent);

    if (inner_edge == size)
        return key;
    if (inner_edge > size) {
        units -= step;
        inner_edge = decimal_edge(units, exponent);
    }

    double edge_below = key > 0 ? inner_edge : -decimal_edge(units + step, exponent);
    return key_of_double(edge_below) + 1;
}

int64_t bucket_start(const Bucketing *bucketing, int level, int64_t key)
{
    if (level == 0)
        return key;
    if (level >= top_level(bucketing->coding))
        return INT64_MIN;
    if (!bucketing->coding.summable)
        return time_bucket(bucketing, level, key);
    return bucketing->coding.floating ? floating_bucket(level, key) : integer_bucket(level, key);
}
