/*
 * The common suites on the CUDA back end: through the test double with EMULATED, and else on a real
 * device.
 */
#include <stdlib.h>

#include "backend/backends.h"
#include "backend/pair_sums.h"
#include "suites.h"

#ifdef EMULATED
#include <cuda.h>

#include "fake_driver.h"

#define ENOUGH_PASSES 1e9

/* Returns the status; the sum is checked if there is one. */
static KdeStatus sum_once(const Backend *backend, double passes)
{
    Host host = test_host(backend, 1);
    const double points[] = {-1, 0, 1}, unit = 1;
    double sums[2] = {0};
    PairSession session;
    KdeStatus status = pair_session_open(&session, &host, points, 3, 1, passes);

    if (status == KDE_OK) {
        status = pair_session_sum(&session, &(PairRequest){.kind = PAIR_SCORE, .transform = &unit}, sums);
        pair_session_close(&session);
    }
    cuda_backend.device->release();
    CHECK(status != KDE_OK || close_to(sums[0], 2 * exp(-0.25) + exp(-1), 1e-4), "sum %g", sums[0]);
    CHECK(fake_driver.contexts == 0 && fake_driver.modules == 0 && fake_driver.allocations == 0,
          "leak after failing call %d", fake_driver.failing_call);
    return status;
}

static void fail_call(int call, CUresult failure)
{
    cuda_backend.device->release();
    fake_driver = (FakeDriver){
        .failing_call = call, .failure = (int)failure, .version = CUDA_VERSION, .capability = 80};
}

static void every_failure_falls_back_or_is_named(void)
{
    int errors = 0;

    fail_call(0, CUDA_SUCCESS);
    CHECK(sum_once(NULL, ENOUGH_PASSES) == KDE_OK && fake_driver.launches == 3, "%d launches",
          fake_driver.launches);
    int calls = fake_driver.calls;
    for (int call = 1; call <= calls; call++) {
        fail_call(call, CUDA_ERROR_LAUNCH_FAILED);
        CHECK_OK(sum_once(NULL, ENOUGH_PASSES));
        fail_call(call, CUDA_ERROR_LAUNCH_FAILED);
        if (sum_once(&cuda_backend, 1) == KDE_DEVICE_FAILED)
            errors += strstr(cuda_backend.device->failure(), "CUDA_ERROR_LAUNCH_FAILED") != NULL;
    }
    /* The last four calls only give things back. */
    CHECK(errors == calls - 4, "%d of %d calls", errors, calls);
}

static void causes_are_named(void)
{
    const char *detail;

    fail_call(2, CUDA_ERROR_NO_DEVICE);
    CHECK(!cuda_backend.available(&detail) && strstr(detail, "no CUDA device"), "%s", detail);
    fail_call(0, CUDA_SUCCESS);
    fake_driver.version = 9000;
    CHECK(!cuda_backend.available(&detail) && strstr(detail, "too old"), "%s", detail);
    fail_call(0, CUDA_SUCCESS);
    fake_driver.capability = 70;
    CHECK(!cuda_backend.available(&detail) && strstr(detail, "capability 7.0"), "%s", detail);
    fake_driver.capability = 86;
    fake_driver.version = CUDA_VERSION / 1000 * 1000;
    CHECK(cuda_backend.available(&detail), "%s", detail);
    fake_driver.capability = 90;
    CHECK(fake_driver.version == CUDA_VERSION || (!cuda_backend.available(&detail) && strstr(detail, "PTX")),
          "%s", detail);
    fail_call(16, CUDA_ERROR_OUT_OF_MEMORY);
    CHECK(sum_once(&cuda_backend, 1) == KDE_DEVICE_FAILED && strstr(detail, "no device memory: cuMemAlloc"),
          "%s", detail);
    fail_call(0, CUDA_SUCCESS);
    device_permitted = false;
    CHECK(sum_once(&cuda_backend, 1) == KDE_DEVICE_FAILED && strstr(detail, "other connections"), "%s",
          detail);
    device_permitted = true;
}

static void small_work_leaves_the_device_alone(void)
{
    fail_call(0, CUDA_SUCCESS);
    CHECK(sum_once(NULL, 1) == KDE_OK && fake_driver.calls == 0, "%d calls", fake_driver.calls);
}

static void a_search_uploads_once(void)
{
    Host host = test_host(&cuda_backend, 1);
    Bandwidth found;

    fail_call(0, CUDA_SUCCESS);
    CHECK_OK(bandwidth_select(&host, draw_data(&host, 60, 2, 1), METHOD_LSCV_FULL, false, &found));
    CHECK(fake_driver.uploads == 1 && fake_driver.launches > 20, "%d uploads", fake_driver.uploads);
}
#endif

int main(void)
{
    const char *detail;
    bool available = cuda_backend.available(&detail);

    printf("# cuda: %s\n", detail);
    if (!available)
        return 2;
    tested_backend = &cuda_backend;
    run_kernel_suite();
    if (getenv("KDE_SKIP_BARRIER") == NULL)
        run_reference_suite();
#ifdef EMULATED
    RUN(every_failure_falls_back_or_is_named);
    RUN(causes_are_named);
    RUN(small_work_leaves_the_device_alone);
    RUN(a_search_uploads_once);
#endif
    cuda_backend.device->release();
    return finish_tests();
}
