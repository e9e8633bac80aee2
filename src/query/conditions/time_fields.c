#include "query/conditions/time_fields.h"

#include "utils/datetime.h"

#include "pg/keys.h"
#include "pg/name_lists.h"

#define OTHER_FIELD (-1)

bool is_extract(const AxisCall *call)
{
    return is_among(call->name, "extract date_part");
}

/* A DTK_ constant, found as extract itself finds it. Of an interval, only the epoch is followed. */
static int field_of_extract(const AxisCall *call)
{
    char *name = lower_case_argument(call, 0);
    int field;
    int type = DecodeUnits(0, name, &field);

    if (type == UNKNOWN_FIELD)
        type = DecodeSpecial(0, name, &field);
    if (type == RESERV && field == DTK_EPOCH)
        return field;
    return type == UNITS && call->input_type != INTERVALOID ? field : OTHER_FIELD;
}

bool field_keeps_order(const AxisCall *call)
{
    int field = field_of_extract(call);

    return field == DTK_EPOCH || field == DTK_YEAR || field == DTK_ISOYEAR || field == DTK_DECADE ||
           field == DTK_CENTURY || field == DTK_MILLENNIUM;
}

static const char *unit_of_field(int field)
{
    switch (field) {
    case DTK_QUARTER:
        return "quarter";
    case DTK_MONTH:
        return "month";
    case DTK_WEEK:
        return "week";
    case DTK_DAY:
    case DTK_DOW:
    case DTK_ISODOW:
    case DTK_DOY:
        return "day";
    case DTK_HOUR:
        return "hour";
    case DTK_MINUTE:
        return "minute";
    default:
        return NULL;
    }
}

/* By the finest of to_char's patterns that occurs. Letters in quoted text can only make the unit finer. */
static const char *unit_of_format(const char *format)
{
    if (strstr(format, "ms") || strstr(format, "us") || strstr(format, "ff"))
        return NULL;
    if (strstr(format, "ss"))
        return "second";
    if (strstr(format, "mi"))
        return "minute";
    if (strstr(format, "hh") || strstr(format, "am") || strstr(format, "pm") || strstr(format, ".m") ||
        strstr(format, "tz"))
        return "hour";

    /* Days, weeks, ISO years and Julian days. */
    return strpbrk(format, "dwij") != NULL ? "day" : "month";
}

const char *unit_of_periodic_call(const AxisCall *call)
{
    if (!is_time_type(call->input_type))
        return NULL;
    if (is_extract(call))
        return unit_of_field(field_of_extract(call));
    if (strcmp(call->name, "to_char") == 0)
        return unit_of_format(lower_case_argument(call, 1));
    return NULL;
}
