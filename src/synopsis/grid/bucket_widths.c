#include "synopsis/grid/bucket_widths.h"

#include "synopsis/common/sorting.h"

#define SECOND INT64_C(1000000)
#define HOUR (3600 * SECOND)
#define DAY (24 * HOUR)
/* Beyond this, an offset or a step could overflow. */
#define FARTHEST_TIME INT64_C(9000000000000000000)
#define FARTHEST_DAY INT32_MAX
/* Day 0 is Saturday 1 January 2000. Counting from 1 March puts each leap day at the end of its year. */
#define FIRST_MONDAY 2
#define FIRST_OF_MARCH 60
#define DAYS_IN_400_YEARS 146097
#define LEAST_EXPONENT (-345)
#define MOST_EXPONENT 310

static int64_t floor_quotient(int64_t value, int64_t divisor)
{
    return value / divisor - (value % divisor < 0);
}

static int64_t round_down(int64_t value, int64_t step)
{
    return floor_quotient(value, step) * step;
}

/* Months count from January 2000. From March on, every five months have 153 days. */
static int64_t first_day_of(int64_t month)
{
    int64_t years = floor_quotient(month - 2, 12), since_march = month - 2 - 12 * years;

    return FIRST_OF_MARCH + 365 * years + floor_quotient(years, 4) - floor_quotient(years, 100) +
           floor_quotient(years, 400) + (153 * since_march + 2) / 5;
}

static int64_t month_of(int64_t day)
{
    int64_t month = floor_quotient(day * 4800, DAYS_IN_400_YEARS) + 1;

    while (first_day_of(month) > day)
        month--;
    return month;
}

static int64_t edge_day(int level, int64_t day)
{
    static const int months[] = {[TIME_MONTH] = 1, [TIME_QUARTER] = 3, [TIME_YEAR] = 12, [TIME_DECADE] = 120};

    if (level <= TIME_DAY)
        return day;
    if (level > TIME_WEEK)
        return first_day_of(round_down(month_of(day), months[level]));
    int64_t monday = round_down(day - FIRST_MONDAY, 7) + FIRST_MONDAY, first = first_day_of(month_of(day));
    return KDE_MAX(monday, first);
}

static int64_t time_edge(const Zone *zone, int level, int64_t key)
{
    static const int64_t steps[] = {1, SECOND, 60 * SECOND, 300 * SECOND, 900 * SECOND, HOUR, 6 * HOUR};
    size_t period = zone != NULL ? keys_below(zone->changes, zone->count, key + 1) : 0;
    int64_t offset = zone != NULL ? zone->offsets[period] : 0;
    int64_t local = level < TIME_DAY ? round_down(key + offset, steps[level])
                                     : edge_day(level, floor_quotient(key + offset, DAY)) * DAY;
    int64_t edge = local - offset;

    /* An hour that the clock repeats is two buckets; a day or a month reaches back across the change. */
    while (level > TIME_HOUR && period > 0 && edge < zone->changes[period - 1]) {
        period--;
        edge = KDE_MIN(local - zone->offsets[period], zone->changes[period]);
    }
    return edge;
}

static int digits_kept(int level)
{
    return MOST_DIGITS - (level - 1) / 2;
}

static int last_digit_step(int level)
{
    return level % 2 == 0 ? 5 : 1;
}

static int64_t integer_bucket(int level, int64_t key)
{
    uint64_t size = key < 0 ? 0 - (uint64_t)key : (uint64_t)key, step = 1, limit = 1;

    for (int digit = digits_kept(level); digit > 0; digit--)
        limit *= 10;
    if (size < limit / 10)
        return key;
    for (uint64_t rest = size; rest >= limit; rest /= 10)
        step *= 10;
    step *= last_digit_step(level);
    uint64_t edge = size - size % step;
    if (edge == size)
        return key;
    return key > 0 ? (int64_t)edge + 1 : edge + step > INT64_MAX ? INT64_MIN : 1 - (int64_t)(edge + step);
}

static Real power_of_ten(int exponent)
{
    static Real powers[MOST_EXPONENT - LEAST_EXPONENT + 1];
    Real *power = &powers[exponent - LEAST_EXPONENT];

    if (*power == 0)
        *power = powl(10, exponent);
    return *power;
}

/* The double that a decimal literal of so many units would be. */
static double decimal_edge(int64_t units, int exponent)
{
    Real value = exponent < 0 ? (Real)units / power_of_ten(-KDE_MAX(exponent, -MOST_EXPONENT)) *
                                    power_of_ten(KDE_MIN(exponent + MOST_EXPONENT, 0))
                              : (Real)units * power_of_ten(exponent);
    return (double)KDE_MIN(value, (Real)double_of_key(MAX_FLOAT_KEY));
}

static int64_t floating_bucket(int level, int64_t key)
{
    double size = fabs(double_of_key(key));

    if (size == 0)
        return key;
    int exponent = (int)floor(log10(size)) + 1 - digits_kept(level), step = last_digit_step(level);
    int64_t units = round_down((int64_t)(size / power_of_ten(exponent) + 0.5L), step);
    double edge = decimal_edge(units, exponent);
    if (edge == size)
        return key;
    if (edge > size)
        edge = decimal_edge(units -= step, exponent);
    return key_of_double(key > 0 ? edge : -decimal_edge(units + step, exponent)) + 1;
}

int64_t bucket_start(const Bucketing *bucketing, int level, int64_t key)
{
    int64_t edge;

    if (level == 0)
        return key;
    if (level >= top_level(bucketing->coding))
        return INT64_MIN;
    if (bucketing->coding.summable)
        return bucketing->coding.floating ? floating_bucket(level, key) : integer_bucket(level, key);
    int64_t farthest = bucketing->coding.scale == 0 ? FARTHEST_DAY : FARTHEST_TIME;
    if (key < -farthest || key > farthest)
        return key < 0 ? INT64_MIN : farthest + 1;
    edge = bucketing->coding.scale == 0 ? edge_day(level, key) : time_edge(bucketing->zone, level, key);
    return edge + (key != edge);
}
