/* The most of each thing that a synopsis can have. docs/operations.md states them for users. */
#ifndef KDE_LIMITS_H
#define KDE_LIMITS_H

#include "backend/host.h"

#define MAX_GROUPS 200000

/* Equal values may be spelled differently, as 1.0 and 1.00 are, and each spelling has a label. */
#define MAX_LABELS 800000
#define MAX_GROUP_COLUMNS 16
#define MAX_MEASURES 16
#define MAX_GRID_COLUMNS (KDE_MAX_DIMS + MAX_MEASURES)

#endif
