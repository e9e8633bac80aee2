/*
 * A column's quantiles and density, in plot units: a number itself, or a time's Unix seconds. Both are made
 * of ordinary lookups, so they have those lookups' rights, new rows and refusals.
 */
#ifndef KDE_PLOT_COLUMN_H
#define KDE_PLOT_COLUMN_H

#include "pg/column.h"
#include "synopsis/estimates/density_curve.h"

/* A number or time column of a table that is locked. */
typedef struct PlotColumn {
    Oid relid;
    Column *column;
} PlotColumn;

typedef enum {
    OF_ALL_VALUES,
    OF_FINITE_VALUES
} QuantileScope;

typedef struct PlotRange {
    double low, high;
    /* An end that was not given is an estimate, and any rows beyond it go into the bin beside it. */
    bool low_is_given, high_is_given;
} PlotRange;

/* These are false if there are no such values. Only the second gives notice of a stale synopsis. */
bool find_plot_quantile(PlotColumn plotted, double fraction, QuantileScope scope, double *value);
bool find_finite_range(PlotColumn plotted, PlotRange *range);
/* At each point of the curve over the range, as a share of all the finite values. */
double *plot_density(PlotColumn plotted, PlotRange range, const Curve *curve);

#endif
