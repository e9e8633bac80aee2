#include "pg/zones.h"

#include "parser/scansup.h"
#include "utils/datetime.h"

#define UNIX_EPOCH_SECONDS ((int64)(POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * SECS_PER_DAY)

bool zone_between(const pg_tz *zone, int64 from, int64 to, Zone *changes)
{
    pg_time_t now = from / USECS_PER_SEC + UNIX_EPOCH_SECONDS, next;
    size_t capacity = 8;
    long before = 0, after;
    int summer;

    *changes = (Zone){0, palloc(sizeof(int64) * capacity), palloc0(sizeof(int64) * (capacity + 1))};
    for (;; now = next) {
        int found = pg_next_dst_boundary(&now, &before, &summer, &next, &after, &summer, zone);
        changes->offsets[changes->count] = before * USECS_PER_SEC;
        if (found <= 0 || next - UNIX_EPOCH_SECONDS > to / USECS_PER_SEC)
            return found >= 0;
        if (after == before)
            continue;
        if (changes->count == MAX_CLOCK_CHANGES)
            return false;
        if (changes->count == capacity) {
            capacity *= 2;
            changes->changes = repalloc(changes->changes, sizeof(int64) * capacity);
            changes->offsets = repalloc(changes->offsets, sizeof(int64) * (capacity + 1));
        }
        changes->changes[changes->count++] = (next - UNIX_EPOCH_SECONDS) * USECS_PER_SEC;
    }
}

static int64 seconds_of(int64 timestamp)
{
    return timestamp / USECS_PER_SEC - (timestamp % USECS_PER_SEC < 0) + UNIX_EPOCH_SECONDS;
}

int64 clock_period(const pg_tz *zone, int64 moment)
{
    pg_time_t now = seconds_of(moment), next;
    long before, after;
    int summer;

    return pg_next_dst_boundary(&now, &before, &summer, &next, &after, &summer, zone) > 0 ? next
                                                                                          : PG_INT64_MAX;
}

/* No offset reaches a day, and no two changes are within two. */
int64 local_clock_period(const pg_tz *zone, int64 local, int days)
{
    pg_time_t now = seconds_of(local) + (int64)days * SECS_PER_DAY, earlier = now - SECS_PER_DAY, next;
    long before, after;
    int summer;

    if (pg_next_dst_boundary(&earlier, &before, &summer, &next, &after, &summer, zone) <= 0)
        return PG_INT64_MAX;
    return 4 * next + (now >= next + before) + (now >= next + after);
}

/* Abbreviations come before names, as they do for the server. One that has changed its meaning is refused. */
bool zone_of_name(const char *name, const pg_tz **zone)
{
    char *lower = downcase_truncate_identifier(name, (int)strlen(name), false);
    pg_tz *dynamic;
    int offset, type = abbreviation_type(lower, &offset, &dynamic);

    *zone = type == TZ || type == DTZ || type == DYNTZ ? NULL : pg_tzset(name);
    return type == TZ || type == DTZ || *zone != NULL;
}
