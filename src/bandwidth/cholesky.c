#include "bandwidth/cholesky.h"

#include <dlfcn.h>
#include <lapacke.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>

#define POOL_SIZE_VARIABLE "OPENBLAS_NUM_THREADS"

static __typeof__(LAPACKE_dpotrf_work) *factorise;
static __typeof__(LAPACKE_dtrtri_work) *invert;

static void *open_library(void)
{
    static const char *const names[] = {"liblapacke.so.3", "liblapacke.so", "liblapacke.dylib"};

    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        void *library = dlopen(names[i], RTLD_NOW | RTLD_LOCAL);
        if (library != NULL)
            return library;
    }
    return NULL;
}

/* Asks for no pool, unless the environment sizes one. Any threads that start have all signals blocked. */
static void *open_library_without_threads(void)
{
    bool was_unset = getenv(POOL_SIZE_VARIABLE) == NULL;
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    setenv(POOL_SIZE_VARIABLE, "1", 0);

    void *library = open_library();

    if (was_unset)
        unsetenv(POOL_SIZE_VARIABLE);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return library;
}

static KdeStatus load_lapacke(void)
{
    if (factorise != NULL && invert != NULL)
        return KDE_OK;

    void *library = open_library_without_threads();
    if (library == NULL)
        return KDE_NO_LAPACK;

    factorise = (__typeof__(factorise))dlsym(library, "LAPACKE_dpotrf_work");
    invert = (__typeof__(invert))dlsym(library, "LAPACKE_dtrtri_work");
    return factorise != NULL && invert != NULL ? KDE_OK : KDE_NO_LAPACK;
}

KdeStatus cholesky(const double *matrix, int dims, double *lower, double *inverse)
{
    if (dims == 1) {
        lower[0] = sqrt(matrix[0]);
        inverse[0] = 1 / lower[0];
        return matrix[0] > 0 ? KDE_OK : KDE_NOT_POSITIVE_DEFINITE;
    }
    KDE_TRY(load_lapacke());

    for (int a = 0; a < dims; a++)
        for (int b = 0; b < dims; b++)
            lower[a * dims + b] = b <= a ? matrix[a * dims + b] : 0;

    /* A lower triangle by rows is an upper one by columns, which spares LAPACKE a transposed copy. */
    if (factorise(LAPACK_COL_MAJOR, 'U', dims, lower, dims) != 0)
        return KDE_NOT_POSITIVE_DEFINITE;
    memcpy(inverse, lower, sizeof(double) * dims * dims);
    if (invert(LAPACK_COL_MAJOR, 'U', 'N', dims, inverse, dims) != 0)
        return KDE_NOT_POSITIVE_DEFINITE;
    return KDE_OK;
}
