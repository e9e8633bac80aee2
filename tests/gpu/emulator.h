/* Runs CUDA blocks on the CPU: each thread is a coroutine, and barriers and shuffles switch between them. */
#ifndef KDE_EMULATOR_H
#define KDE_EMULATOR_H

#ifdef __cplusplus
extern "C" {
#endif

typedef struct Dimension {
    unsigned x;
} Dimension;

extern Dimension threadIdx, blockIdx, gridDim;

void emulate_launch(void (*kernel)(const void *), const void *argument, unsigned blocks);
void emulate_barrier(void);
double emulate_shuffle_down(double value, int distance);

#ifdef __cplusplus
}
#endif
#endif
