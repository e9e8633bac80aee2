/*
 * Loading the library defines settings and chains two planner hooks. It starts no thread and opens no
 * device.
 */
#include "pg/settings.h"
#include "planner/hooks.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void _PG_init(void)
{
    settings_define();
    install_lookup_path();
    install_row_estimates();
}

KDE_SQL_FUNCTION(kde_approximate)
{
    if (!PG_ARGISNULL(1))
        SetConfigOption("kdeaqp.max_error",
                        DatumGetCString(DirectFunctionCall1(float8out, PG_GETARG_DATUM(1))), PGC_USERSET,
                        PGC_S_SESSION);
    if (!PG_ARGISNULL(0))
        SetConfigOption("kdeaqp.approximate", PG_GETARG_BOOL(0) ? "on" : "off", PGC_USERSET, PGC_S_SESSION);
    PG_RETURN_BOOL(settings.approximate);
}
