/*
 * LAPACKE, loaded at first use. It may resolve to a threaded OpenBLAS, which starts its pool on loading,
 * and a connection that only reads must keep to one thread.
 */
#include <dlfcn.h>
#include <lapacke.h>
#include <signal.h>
#include <stdlib.h>

#include "bandwidth/selectors.h"

static __typeof__(LAPACKE_dpotrf_work) *factorise;
static __typeof__(LAPACKE_dtrtri_work) *invert;

static bool load_lapacke(void)
{
    static const char *const names[] = {"liblapacke.so.3", "liblapacke.so", "liblapacke.dylib"};
    static const char *const pool_size = "OPENBLAS_NUM_THREADS";
    bool unset = getenv(pool_size) == NULL;
    void *library = NULL;
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    setenv(pool_size, "1", 0);
    for (size_t i = 0; library == NULL && i < sizeof names / sizeof *names; i++)
        library = dlopen(names[i], RTLD_NOW | RTLD_LOCAL);
    if (unset)
        unsetenv(pool_size);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    if (library != NULL) {
        factorise = (__typeof__(factorise))dlsym(library, "LAPACKE_dpotrf_work");
        invert = (__typeof__(invert))dlsym(library, "LAPACKE_dtrtri_work");
    }
    return factorise != NULL && invert != NULL;
}

KdeStatus cholesky(const double *matrix, int dims, double *lower, double *inverse)
{
    if (dims == 1) {
        lower[0] = sqrt(matrix[0]);
        inverse[0] = 1 / lower[0];
        return matrix[0] > 0 ? KDE_OK : KDE_NOT_POSITIVE_DEFINITE;
    }
    if ((factorise == NULL || invert == NULL) && !load_lapacke())
        return KDE_NO_LAPACK;

    /* A lower triangle by rows is an upper one by columns, which spares LAPACKE a transposed copy. */
    for (int k = 0; k < dims * dims; k++)
        lower[k] = k % dims <= k / dims ? matrix[k] : 0;
    if (factorise(LAPACK_COL_MAJOR, 'U', dims, lower, dims) != 0)
        return KDE_NOT_POSITIVE_DEFINITE;
    memcpy(inverse, lower, sizeof(double) * dims * dims);
    return invert(LAPACK_COL_MAJOR, 'U', 'N', dims, inverse, dims) == 0 ? KDE_OK : KDE_NOT_POSITIVE_DEFINITE;
}
