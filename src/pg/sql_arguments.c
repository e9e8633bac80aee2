#include "pg/sql_arguments.h"

#include "tcop/utility.h"

void require_writable(const char *function)
{
    PreventCommandIfReadOnly(function);
    PreventCommandIfParallelMode(function);
    PreventCommandDuringRecovery(function);
}

void require_argument(FunctionCallInfo fcinfo, int index, const char *name)
{
    if (PG_ARGISNULL(index))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be NULL", name),
                errhint("Give it a value, or leave it out if it has a default."));
}

int64 read_max_bytes(FunctionCallInfo fcinfo, int index)
{
    if (index >= PG_NARGS() || PG_ARGISNULL(index))
        return 0;
    if (PG_GETARG_INT64(index) < FEWEST_MAX_BYTES)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("max_bytes %lld is out of range", (long long)PG_GETARG_INT64(index)),
                errhint("Give at least %d bytes; 4000000 suits most tables.", FEWEST_MAX_BYTES));
    return PG_GETARG_INT64(index);
}

int find_option(const char *value, const char *const *choices, int count)
{
    for (int i = 0; i < count; i++)
        if (pg_strcasecmp(value, choices[i]) == 0)
            return i;
    return -1;
}

/* As in 'a', 'b' or 'c'. */
static char *list_choices(const char *const *choices, int count)
{
    StringInfoData listed;

    initStringInfo(&listed);
    for (int i = 0; i < count; i++) {
        if (i > 0)
            appendStringInfoString(&listed, i + 1 < count ? ", " : " or ");
        appendStringInfo(&listed, "'%s'", choices[i]);
    }
    return listed.data;
}

int choose_option(const char *value, const char *argument, const char *const *choices, int count)
{
    int found = find_option(value, choices, count);

    if (found < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("unknown %s \"%s\"", argument, value),
                errhint("Use %s.", list_choices(choices, count)));
    return found;
}
