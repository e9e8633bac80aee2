#include "harness.h"

#include <stdarg.h>
#include <stdlib.h>

#define MAX_REPORTS 10

static void **blocks;
static size_t block_count, block_capacity;
static long polls_left = -1;
static int checks, failures, tests_passed, tests_failed;
bool device_permitted = true;

static void *allocate(void *arena, size_t bytes)
{
    (void)arena;
    if (block_count == block_capacity) {
        block_capacity = 2 * block_capacity + 1024;
        void **larger = realloc((void *)blocks, sizeof(void *) * block_capacity);
        if (larger == NULL)
            abort();
        blocks = larger;
    }
    /* The server aligns to 8 bytes and no more. */
    char *block = calloc(1, bytes + 8);
    if (block == NULL)
        abort();
    blocks[block_count++] = block;
    return block + 8;
}

static bool cancelled(void)
{
    polls_left -= polls_left > 0;
    return polls_left == 0;
}

static bool claim_device(void)
{
    return device_permitted;
}

Host test_host(const Backend *backend, int threads)
{
    return (Host){allocate, NULL, cancelled, claim_device, backend, threads, NULL};
}

void free_everything(void)
{
    while (block_count > 0)
        free(blocks[--block_count]);
}

void cancel_after(long polls)
{
    polls_left = polls;
}

double draw_uniform(Random *random)
{
    return uniform_at(random->seed, random->counter++);
}

double draw_normal(Random *random)
{
    double radius = sqrt(-2 * log(1 - draw_uniform(random)));
    return radius * cos(2 * KDE_PI * draw_uniform(random));
}

Data draw_data(const Host *host, size_t count, int dims, uint64_t seed)
{
    double *values = KDE_NEW(host, double, count *dims);
    Random random = {seed, 0};

    for (size_t i = 0; i < count; i++) {
        double shared = draw_normal(&random) + (draw_uniform(&random) < 0.3 ? 3 : 0);
        for (int a = 0; a < dims; a++)
            values[i * dims + a] = shared / (a + 1) + 0.5 * draw_normal(&random);
    }
    return (Data){values, count, dims};
}

bool check(bool passed, const char *file, int line, const char *condition, const char *format, ...)
{
    va_list arguments;

    checks++;
    if (passed || ++failures > MAX_REPORTS)
        return passed;
    printf("%s:%d: %s: ", file, line, condition);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\n");
    return false;
}

void run_test(const char *name, void (*test)(void))
{
    checks = failures = 0;
    test();
    cancel_after(-1);
    free_everything();
    bool passed = checks > 0 && failures == 0;
    *(passed ? &tests_passed : &tests_failed) += 1;
    printf("%s %s (%d checks)\n", passed ? "ok    " : "FAILED", name, checks);
    (void)fflush(stdout);
}

int finish_tests(void)
{
    printf("%d passed, %d failed\n", tests_passed, tests_failed);
    return tests_failed > 0;
}

bool close_to(double value, double expected, double tolerance)
{
    return fabs(value - expected) <= tolerance * fabs(expected);
}
