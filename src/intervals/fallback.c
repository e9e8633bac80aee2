#include "intervals/fallback.h"

#include "pg/attempt.h"

/* Another error's message could show a value from a row that the statement does not select. */
const char *reason_of_failure(ErrorData *error)
{
    if (error->sqlerrcode == ERRCODE_FALLBACK)
        return error->message;
    /* The exact plan need not keep its rows, so it may well stay within temp_file_limit. */
    if (is_passing_error(error) && error->sqlerrcode != ERRCODE_CONFIGURATION_LIMIT_EXCEEDED)
        ReThrowError(error);
    if (ERRCODE_TO_CATEGORY(error->sqlerrcode) != ERRCODE_INTERNAL_ERROR)
        return psprintf("the served plan fails with SQLSTATE %s", unpack_sql_state(error->sqlerrcode));
    ereport(LOG_SERVER_ONLY,
            errmsg("kdeaqp runs the exact plan after an internal error: %s", error->message));
    return "the served plan has an internal error, which is in the server's log";
}
