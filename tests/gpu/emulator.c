/*
 * Each warp runs as far as it can before the next one starts, first to last or last to first: the schedules
 * that a missing barrier is least likely to survive. This file is compiled without sanitizers or
 * optimisation, since it switches stacks.
 */
#undef _FORTIFY_SOURCE
#include "emulator.h"

#include <stdbool.h>
#include <stdlib.h>
#include <ucontext.h>

#include "gpu/launch.h"

#define WARP 32
#define STACK_BYTES (128 * 1024)

typedef enum {
    AT_SHUFFLE,
    AT_BARRIER,
    FINISHED
} Stop;

typedef struct Thread {
    void *resume[5];
    Stop stop;
    int shuffles;
} Thread;

Dimension threadIdx, blockIdx, gridDim;
static Thread threads[GPU_THREADS];
static double exchange[2][GPU_THREADS];
static void *scheduler[5];
static void (*running)(const void *);
static const void *running_argument;

static __attribute__((noinline)) void jump(void **to)
{
    __builtin_longjmp(to, 1);
}

static __attribute__((noinline)) void pause_thread(Stop stop)
{
    threads[threadIdx.x].stop = stop;
    if (__builtin_setjmp(threads[threadIdx.x].resume) == 0)
        jump(scheduler);
}

static void thread_main(void)
{
    for (;;) {
        pause_thread(FINISHED);
        running(running_argument);
    }
}

static __attribute__((noinline)) void run_thread(unsigned thread)
{
    static char stacks[GPU_THREADS][STACK_BYTES];
    static ucontext_t start;

    threadIdx.x = thread;
    if (__builtin_setjmp(scheduler) != 0)
        return;
    if (running != NULL)
        jump(threads[thread].resume);
    getcontext(&start);
    start.uc_stack = (stack_t){.ss_sp = stacks[thread], .ss_size = sizeof stacks[thread]};
    makecontext(&start, thread_main, 0);
    setcontext(&start);
}

/* Threads that stop at different places would hang a real device. */
static Stop common_stop(unsigned first, unsigned count)
{
    for (unsigned thread = first; thread < first + count; thread++)
        if (threads[thread].stop != threads[first].stop)
            abort();
    return threads[first].stop;
}

static void run_warp(unsigned first)
{
    do
        for (unsigned lane = 0; lane < WARP; lane++)
            run_thread(first + lane);
    while (common_stop(first, WARP) == AT_SHUFFLE);
}

void emulate_launch(void (*kernel)(const void *), const void *argument, unsigned blocks)
{
    static unsigned blocks_run;

    for (unsigned thread = 0; running == NULL && thread < GPU_THREADS; thread++)
        run_thread(thread);
    running = kernel;
    running_argument = argument;
    gridDim.x = blocks;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) {
        bool backwards = blocks_run++ % 2;
        do
            for (unsigned first = 0; first < GPU_THREADS; first += WARP)
                run_warp(backwards ? GPU_THREADS - WARP - first : first);
        while (common_stop(0, GPU_THREADS) != FINISHED);
    }
}

void emulate_barrier(void)
{
    pause_thread(AT_BARRIER);
}

double emulate_shuffle_down(double value, int distance)
{
    unsigned thread = threadIdx.x;
    double *offers = exchange[threads[thread].shuffles++ % 2];

    offers[thread] = value;
    pause_thread(AT_SHUFFLE);
    return thread % WARP + distance < WARP ? offers[thread + distance] : value;
}
