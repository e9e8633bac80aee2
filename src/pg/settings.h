/* The kdeaqp.* settings, and changing any of the server's settings for a while. */
#ifndef KDE_SETTINGS_H
#define KDE_SETTINGS_H

#include "pg/compat.h"

#define AUTO_BACKEND (-1)

typedef enum {
    SCALE_VALUE,
    SCALE_COLUMN
} ErrorScale;

typedef struct Settings {
    int backend; /* an index for backend_get, or AUTO_BACKEND */
    int max_threads, max_gpu_contexts;
    int cache_size;  /* in kilobytes */
    int error_scale; /* an ErrorScale */
    int report;      /* a message level, or 0 */
    double full_scan_limit, max_error, max_staleness;
    double max_lag; /* in seconds */
    bool approximate, planner_estimates, read_new_rows, auto_refresh;
} Settings;

extern Settings settings;

void settings_define(void);
/* Those that this process may run on. */
int available_cores(void);
/* Until the enclosing scope or nest level ends. */
void set_scoped(const char *setting, const char *value);

#endif
