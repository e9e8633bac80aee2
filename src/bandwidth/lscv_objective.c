#include "bandwidth/lscv_objective.h"

#include <math.h>

#include "backend/host.h"

/*
 * Let c = (4 pi)^(-dims/2), and let E1 and E2 be the sums of e = exp(-q/4) and of e^2 over i < j. The
 * product of two kernels integrates to c e, so the estimate's square integrates to c (2 E1 + n) / n^2. One
 * kernel at another point is c 2^(dims/2) e^2, so twice the mean at the points is c 2^(dims/2 + 2) E2 / n^2,
 * with n^2 in place of n (n - 1).
 */
double lscv_objective(size_t count, int dims, const double sums[SCORE_SUMS])
{
    double n = (double)count;
    double of_pairs = sums[0] - exp2(dims / 2.0 + 1) * sums[1];

    return pow(4 * KDE_PI, -dims / 2.0) * (2 * of_pairs / (n * n) + 1 / n);
}
