/* kde_approximate. A call loads the library, which SET alone does not. */
#include "pg/settings.h"

typedef enum {
    ARG_ENABLED,
    ARG_MAX_ERROR
} ApproximateArgument;

KDE_SQL_FUNCTION(kde_approximate)
{
    if (!PG_ARGISNULL(ARG_MAX_ERROR)) {
        const char *max_error =
            DatumGetCString(DirectFunctionCall1(float8out, PG_GETARG_DATUM(ARG_MAX_ERROR)));
        SetConfigOption("kdeaqp.max_error", max_error, PGC_USERSET, PGC_S_SESSION);
    }
    if (!PG_ARGISNULL(ARG_ENABLED))
        SetConfigOption("kdeaqp.approximate", PG_GETARG_BOOL(ARG_ENABLED) ? "on" : "off", PGC_USERSET,
                        PGC_S_SESSION);
    PG_RETURN_BOOL(settings.approximate);
}
