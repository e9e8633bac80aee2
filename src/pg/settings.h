/* The kdeaqp.* settings. */
#ifndef KDE_SETTINGS_H
#define KDE_SETTINGS_H

#include "pg/compat.h"

#define AUTO_BACKEND (-1)

typedef enum {
    SCALE_VALUE,
    SCALE_COLUMN
} ErrorScale;

typedef struct Settings {
    int backend, max_threads, max_gpu_contexts, cache_size, error_scale;
    int report; /* a message level, or 0 */
    double full_scan_limit, max_error, max_staleness, max_lag;
    bool approximate, planner_estimates, read_new_rows;
} Settings;

extern Settings settings;

void settings_define(void);
int available_cores(void);

#endif
