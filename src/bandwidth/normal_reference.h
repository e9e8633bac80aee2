/*
 * The normal reference rule. If the points are normal with covariance S, then H = h^2 S has the least
 * asymptotic mean integrated squared error at h = (4 / ((dims + 2) n))^(1 / (dims + 4)). It is a selector of
 * its own, and the width around which cross-validation searches.
 */
#ifndef KDE_NORMAL_REFERENCE_H
#define KDE_NORMAL_REFERENCE_H

#include <math.h>
#include <stddef.h>

static inline double normal_reference(size_t count, int dims)
{
    return pow(4.0 / ((dims + 2.0) * (double)count), 1.0 / (dims + 4));
}

#endif
