/* With KERNELS_ONLY this needs no library but libm, for cross-compiling. */
#include "suites.h"

#include "backend/vector_entries.h"

#ifndef KERNELS_ONLY
DECLARE_KERNELS(wide);

static void run_backend_suites(void)
{
    run_kernel_suite();
    run_reference_suite();
}
#endif

int main(void)
{
#ifdef KERNELS_ONLY
    on_each_backend(run_kernel_suite);
#else
    on_each_backend(run_backend_suites);
    printf("# sixteen lanes, on any processor\n");
    tested_backend = &(Backend){"wide", NULL, wide_pair_tile, wide_cell_mass, NULL};
    run_backend_suites();
    printf("# selectors and synopses\n");
    run_selector_suite();
    run_synopsis_suite();
#endif
    return finish_tests();
}
