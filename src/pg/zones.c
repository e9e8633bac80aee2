#include "pg/zones.h"

#include "parser/scansup.h"
#include "utils/datetime.h"

#define UNIX_EPOCH_SECONDS ((int64)(POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * SECS_PER_DAY)
#define FIRST_CAPACITY 8
/* local_clock_period gives each change three numbers, which must stay apart from those of the next. */
#define PERIODS_A_CHANGE 4

/* In Unix seconds, and seconds east of Greenwich. */
typedef struct ClockChange {
    pg_time_t at;
    long offset_before, offset_after;
} ClockChange;

/* As pg_next_dst_boundary: 1 if there is one; 0 if not, with only the offset before set; -1 on a failure. */
static int find_next_change(const pg_tz *zone, pg_time_t after, ClockChange *change)
{
    int summer_before, summer_after;

    return pg_next_dst_boundary(&after, &change->offset_before, &summer_before, &change->at,
                                &change->offset_after, &summer_after, zone);
}

static void append_change(Zone *changes, size_t *capacity, pg_time_t at)
{
    if (changes->count == *capacity) {
        *capacity *= 2;
        changes->changes = repalloc(changes->changes, sizeof(int64) * *capacity);
        changes->offsets = repalloc(changes->offsets, sizeof(int64) * (*capacity + 1));
    }
    changes->changes[changes->count++] = (at - UNIX_EPOCH_SECONDS) * USECS_PER_SEC;
}

bool zone_between(const pg_tz *zone, int64 from, int64 to, Zone *changes)
{
    pg_time_t now = from / USECS_PER_SEC + UNIX_EPOCH_SECONDS;
    size_t capacity = FIRST_CAPACITY;
    ClockChange next = {0};

    *changes = (Zone){.changes = palloc(sizeof(int64) * capacity),
                      .offsets = palloc0(sizeof(int64) * (capacity + 1))};
    for (;;) {
        int found = find_next_change(zone, now, &next);

        changes->offsets[changes->count] = next.offset_before * USECS_PER_SEC;
        if (found < 0)
            return false;
        if (found == 0 || next.at - UNIX_EPOCH_SECONDS > to / USECS_PER_SEC)
            return true;

        /* A zone can change its name, or what it calls summer, and keep its offset. */
        if (next.offset_after != next.offset_before) {
            if (changes->count == MAX_CLOCK_CHANGES)
                return false;
            append_change(changes, &capacity, next.at);
        }
        now = next.at;
    }
}

/* Rounds down, also before the server's epoch. */
static pg_time_t unix_seconds_of(int64 timestamp)
{
    int64 seconds = timestamp / USECS_PER_SEC;

    if (timestamp % USECS_PER_SEC < 0)
        seconds--;
    return seconds + UNIX_EPOCH_SECONDS;
}

/* A period is known by the change that ends it. */
int64 clock_period(const pg_tz *zone, int64 moment)
{
    ClockChange next;

    return find_next_change(zone, unix_seconds_of(moment), &next) > 0 ? next.at : PG_INT64_MAX;
}

/*
 * A change falls at two local times, one by the old offset and one by the new, and a local time has passed
 * none, one or both. No offset reaches a day, and no two changes are within two, so the only change that can
 * be near is the first after a day earlier.
 */
int64 local_clock_period(const pg_tz *zone, int64 local, int days)
{
    pg_time_t now = unix_seconds_of(local) + (int64)days * SECS_PER_DAY;
    ClockChange next;

    if (find_next_change(zone, now - SECS_PER_DAY, &next) <= 0)
        return PG_INT64_MAX;

    int64 period = PERIODS_A_CHANGE * next.at;
    if (now >= next.at + next.offset_before)
        period++;
    if (now >= next.at + next.offset_after)
        period++;
    return period;
}

/* Abbreviations come before names, as they do for the server. One that has changed its meaning is refused. */
bool zone_of_name(const char *name, const pg_tz **zone)
{
    char *lower = downcase_truncate_identifier(name, (int)strlen(name), false);
    pg_tz *dynamic;
    int offset;
    int type = abbreviation_type(lower, &offset, &dynamic);

    *zone = NULL;
    if (type == TZ || type == DTZ)
        return true;
    if (type == DYNTZ)
        return false;
    *zone = pg_tzset(name);
    return *zone != NULL;
}
