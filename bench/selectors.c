/*
 * Times one selector: selectors WORK BACKEND N D prints the seconds and the result.
 * selectors data - N D prints the data instead, for the peers. An unavailable back end exits with 2.
 */
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "backend/backends.h"
#include "harness.h"
#include "sequential.h"

#define SCORE_WIDTH 0.5
#define ENOUGH_SECONDS 0.4

static double seconds_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static double run_sequential(const Host *host, const char *work, Data data)
{
    if (strcmp(work, "score") == 0)
        return sequential_score(host, data, SCORE_WIDTH);
    return strcmp(work, "exact_plugin") == 0 ? sequential_plugin(host, data) : sequential_grid(host, data);
}

static double run_ours(const Host *host, const char *work, Data data)
{
    Bandwidth bandwidth = {.dims = data.dims};
    bool exact = strncmp(work, "exact_", 6) == 0;
    double score = 0;

    for (Method method = 0; method < METHOD_COUNT; method++)
        if (strcmp(work + (exact ? 6 : 0), method_names[method]) == 0)
            return bandwidth_select(host, data, method, exact, &bandwidth) == KDE_OK ? bandwidth.width[0]
                                                                                     : NAN;
    for (int a = 0; a < data.dims; a++) {
        bandwidth.width[a] = SCORE_WIDTH;
        bandwidth.correlation[a][a] = 1;
    }
    return bandwidth_score(host, data, &bandwidth, &score) == KDE_OK ? score : NAN;
}

int main(int count, char **arguments)
{
    if (count != 5)
        return 1;
    Host host = test_host(NULL, (int)KDE_MIN(sysconf(_SC_NPROCESSORS_ONLN), 4));
    size_t points = strtoul(arguments[3], NULL, 10);
    int dims = (int)strtol(arguments[4], NULL, 10);
    double best = HUGE_VAL, spent = 0, result = 0;
    const char *detail;

    for (KernelSet id = 0; id < BACKEND_COUNT; id++)
        host.backend = strcmp(arguments[2], backend_get(id)->name) == 0 ? backend_get(id) : host.backend;
    if (host.backend != NULL && !host.backend->available(&detail))
        return 2;
    if (strcmp(arguments[1], "data") == 0) {
        Data data = draw_data(&host, points, dims, 1);
        for (size_t k = 0; k < points * dims; k++)
            printf("%.17g%c", data.values[k], (k + 1) % dims == 0 ? '\n' : ' ');
        return 0;
    }
    /* The best of several runs, so that loading a library or starting a device is not counted. */
    for (int runs = 0; spent < ENOUGH_SECONDS || (runs < 3 && spent < 2); runs++) {
        Data data = draw_data(&host, points, dims, 1);
        double start = seconds_now();
        result =
            (strcmp(arguments[2], "sequential") == 0 ? run_sequential : run_ours)(&host, arguments[1], data);
        best = fmin(best, seconds_now() - start);
        spent += seconds_now() - start;
        free_everything();
    }
    printf("%.9g %.9g\n", best, result);
    return 0;
}
