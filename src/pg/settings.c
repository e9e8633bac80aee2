#include "pg/settings.h"

#include <float.h>
#include <limits.h>
#include <sched.h>
#include <unistd.h>

#include "utils/plancache.h"

#include "backend/backends.h"

#define DEFAULT_THREADS 4
#define MAX_THREADS 1024
#define DEFAULT_GPU_CONTEXTS 2
#define MAX_GPU_CONTEXTS 64
#define DEFAULT_CACHE_KILOBYTES (256 * 1024)
#define DEFAULT_FULL_SCAN_ROWS 50e6
#define DEFAULT_MAX_ERROR 0.05
#define DEFAULT_MAX_STALENESS 0.1

Settings settings;

void set_scoped(const char *setting, const char *value)
{
    (void)set_config_option(setting, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

int available_cores(void)
{
#ifdef CPU_COUNT
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        return CPU_COUNT(&allowed);
#endif
    return (int)Max(sysconf(_SC_NPROCESSORS_ONLN), 1);
}

static bool check_backend(int *backend, void **extra, GucSource source)
{
    const char *detail;

    if (*backend == AUTO_BACKEND)
        return true;
    /* A configuration file must not make the postmaster, or every new connection, touch a device. */
    if (*backend == BACKEND_CUDA && (source < PGC_S_INTERACTIVE || IsBackgroundWorker))
        return true;
    if (backend_get(*backend)->available(&detail))
        return true;

    GUC_check_errcode(ERRCODE_FEATURE_NOT_SUPPORTED);
    GUC_check_errmsg("back end \"%s\" is not available: %s", backend_get(*backend)->name, detail);
    GUC_check_errhint("kde_backends() lists the ones that are.");
    return false;
}

/* The planner reads these two, so cached plans must go when they change. */
static void replan_for_approximate(bool value, void *extra)
{
    if (value != settings.approximate)
        ResetPlanCache();
}

static void replan_for_estimates(bool value, void *extra)
{
    if (value != settings.planner_estimates)
        ResetPlanCache();
}

static void define_resource_settings(void)
{
    /* "auto", each back end, and the zeros that end the list. */
    static struct config_enum_entry backends[1 + BACKEND_COUNT + 1] = {{"auto", AUTO_BACKEND, false}};

    for (int id = 0; id < BACKEND_COUNT; id++)
        backends[1 + id] = (struct config_enum_entry){.name = backend_get(id)->name, .val = id};

    DefineCustomEnumVariable("kdeaqp.backend", "Instruction set or device for bandwidth selection.", NULL,
                             &settings.backend, AUTO_BACKEND, backends, PGC_USERSET, 0, check_backend, NULL,
                             NULL);

    DefineCustomIntVariable("kdeaqp.max_threads",
                            "Threads for bandwidth selection, up to the number of cores.", NULL,
                            &settings.max_threads, Min(available_cores(), DEFAULT_THREADS), 1, MAX_THREADS,
                            PGC_USERSET, 0, NULL, NULL, NULL);

    DefineCustomIntVariable("kdeaqp.max_gpu_contexts", "Connections that may hold a GPU context at once.",
                            NULL, &settings.max_gpu_contexts, DEFAULT_GPU_CONTEXTS, 0, MAX_GPU_CONTEXTS,
                            PGC_SUSET, 0, NULL, NULL, NULL);

    DefineCustomIntVariable("kdeaqp.cache_size", "Memory that a connection keeps for decoded synopses.", NULL,
                            &settings.cache_size, DEFAULT_CACHE_KILOBYTES, 0, MAX_KILOBYTES, PGC_SUSET,
                            GUC_UNIT_KB, NULL, NULL, NULL);

    DefineCustomBoolVariable("kdeaqp.auto_refresh",
                             "Has a background worker keep tracked synopses up to date.", NULL,
                             &settings.auto_refresh, true, PGC_SUSET, 0, NULL, NULL, NULL);

    DefineCustomRealVariable("kdeaqp.full_scan_limit", "Rows up to which scan => 'auto' reads every row.",
                             NULL, &settings.full_scan_limit, DEFAULT_FULL_SCAN_ROWS, 0, DBL_MAX, PGC_USERSET,
                             0, NULL, NULL, NULL);
}

static void define_answer_settings(void)
{
    static const struct config_enum_entry scales[] = {
        {"value", SCALE_VALUE, false}, {"column", SCALE_COLUMN, false}, {0}};
    static const struct config_enum_entry reports[] = {
        {"off", 0, false}, {"log", LOG, false}, {"notice", NOTICE, false}, {0}};

    DefineCustomBoolVariable("kdeaqp.approximate", "Answers plain aggregates from synopses.", NULL,
                             &settings.approximate, false, PGC_USERSET, 0, NULL, replan_for_approximate,
                             NULL);

    DefineCustomRealVariable("kdeaqp.max_error",
                             "Relative error that unchanged SQL accepts, at 95% confidence.", NULL,
                             &settings.max_error, DEFAULT_MAX_ERROR, 0, 1, PGC_USERSET, 0, NULL, NULL, NULL);

    DefineCustomRealVariable("kdeaqp.max_staleness", "Share of changed rows past which a synopsis is stale.",
                             NULL, &settings.max_staleness, DEFAULT_MAX_STALENESS, 0, DBL_MAX, PGC_USERSET, 0,
                             NULL, NULL, NULL);

    DefineCustomRealVariable("kdeaqp.max_lag", "How long answers may leave out changes that cannot be read.",
                             NULL, &settings.max_lag, 0, 0, DBL_MAX, PGC_USERSET, GUC_UNIT_S, NULL, NULL,
                             NULL);

    DefineCustomBoolVariable("kdeaqp.read_new_rows",
                             "Adds the rows appended since the build to every answer.", NULL,
                             &settings.read_new_rows, true, PGC_USERSET, 0, NULL, NULL, NULL);

    DefineCustomEnumVariable("kdeaqp.error_scale",
                             "What max_error is a share of: each value, or its column's largest.", NULL,
                             &settings.error_scale, SCALE_VALUE, scales, PGC_USERSET, 0, NULL, NULL, NULL);

    DefineCustomEnumVariable("kdeaqp.report", "Says for each statement whether a synopsis served it.", NULL,
                             &settings.report, 0, reports, PGC_USERSET, 0, NULL, NULL, NULL);

    DefineCustomBoolVariable("kdeaqp.planner_estimates", "Takes the planner's row estimates from synopses.",
                             NULL, &settings.planner_estimates, false, PGC_USERSET, 0, NULL,
                             replan_for_estimates, NULL);
}

void settings_define(void)
{
    define_resource_settings();
    define_answer_settings();
    MarkGUCPrefixReserved("kdeaqp");
}
