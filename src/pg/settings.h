/* The kdeaqp.* settings. */
#ifndef KDE_SETTINGS_H
#define KDE_SETTINGS_H

#include "pg/compat.h"

#define AUTO_BACKEND (-1)

typedef struct Settings {
    int backend, max_threads, max_gpu_contexts, cache_size;
    double full_scan_limit, max_error, max_staleness;
    bool approximate, planner_estimates;
} Settings;

extern Settings settings;

void settings_define(void);
int available_cores(void);

#endif
