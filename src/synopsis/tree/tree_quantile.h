/*
 * Quantiles of values that are known one by one, or that lie in boxes of trees. In boxes they are found by
 * bisection on counts, so they follow every condition that a count can.
 */
#ifndef KDE_TREE_QUANTILE_H
#define KDE_TREE_QUANTILE_H

#include "synopsis/estimates/answer.h"
#include "synopsis/tree/tree_selection.h"

/*
 * So many rows have this value, in the column's units; a time's are its keys. Rows that are gone count
 * negatively.
 */
typedef struct Point {
    Real value;
    double rows;
} Point;

typedef struct AxisSelection {
    Selection selection;
    int axis;
    bool is_gone; /* its rows are to be subtracted */
} AxisSelection;

/* The values of one column over some rows: those known one by one, and those in boxes of trees. */
typedef struct Distribution {
    Point *points;
    size_t point_count, point_capacity;
    const AxisSelection **boxes;
    size_t box_count, box_capacity;
    double doubt; /* rows that may be missing or extra anywhere */
} Distribution;

/* Sorts the points, adds up those of one value, and drops any that is left with no rows. */
void merge_points(Distribution *distribution);

/* The two values that a quantile lies between, and how far along from the first. */
typedef struct Neighbours {
    Real below, above;
    double share;
} Neighbours;

/*
 * A discrete quantile is a value that occurs; others interpolate. With z = 0 a box's quantile has no
 * interval, and neither has one whose interval would pass the first or the last row. This sorts the points.
 */
KdeStatus answer_quantile(const Host *host, Distribution *distribution, double fraction, bool discrete,
                          double z, Answer *answer, Neighbours *neighbours);

#endif
