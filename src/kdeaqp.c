/* Loading the library defines settings and chains its hooks. It starts no thread and opens no device. */
#include "pg/compat.h"

#include "access/parallel.h"
#include "tcop/tcopprot.h"

#include "pg/settings.h"
#include "planner/aggregation_path.h"
#include "planner/row_estimates.h"
#include "planner/stand_in.h"
#include "planner/statement.h"
#include "tracking/log_buffers.h"
#include "tracking/tracking_start.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

/* Approximation is on for the whole connection, but a statement has begun without this library's hooks. */
static bool is_loaded_too_late(void)
{
    return settings.approximate && debug_query_string != NULL && !IsParallelWorker() &&
           strcmp(GetConfigOptionResetString("kdeaqp.approximate"), "on") == 0;
}

void _PG_init(void)
{
    settings_define();
    install_statement_hooks();
    install_aggregation_paths();
    install_stand_in_paths();
    install_row_estimates();
    install_log_buffers();
    install_tracking_start();

    if (is_loaded_too_late())
        ereport(
            NOTICE,
            errmsg("kdeaqp.approximate takes effect only now, since this statement has loaded the library"),
            errhint("For it to act from a connection's first statement, also set session_preload_libraries = "
                    "'kdeaqp'."));
}
