/* What the stand-alone test, fuzz and benchmark programs share: a host, random data and checks. */
#ifndef KDE_HARNESS_H
#define KDE_HARNESS_H

#include <stdio.h>

#include "synopsis/tree/tree_build.h"

/* Allocates each block by itself, so that the sanitizers see its ends. */
Host test_host(const Backend *backend, int threads);
void free_everything(void);
/* The host reports a cancel from this poll on; a negative number never does. */
void cancel_after(long polls);
extern bool device_permitted;

typedef struct Random {
    uint64_t seed, counter;
} Random;

double draw_uniform(Random *random);
double draw_normal(Random *random);
/* Correlated, skewed columns. */
Data draw_data(const Host *host, size_t count, int dims, uint64_t seed);

/* Runs a whole build over the rows, whose groups are below 256, as that many workers would. */
Bytes build_bytes(const Host *host, const Shape *shape, const Rows *rows, TreeKind kind, size_t sample_size,
                  bool grouped, int workers);
/* The same for the grids alone, of one axis and one group column. The other columns are measures. */
Bytes build_grids(const Host *host, const Shape *shape, const Rows *rows, size_t grid_bytes, int workers);
/* Into what build_grids made, of groups that were numbered with no gap. */
Bytes fold_grids(const Host *host, Bytes content, const Rows *gone, const Rows *come);
/* The pairs of a wide synopsis, with every row as the sample. */
Bytes build_pairs(const Host *host, const Rows *rows, size_t bytes);
/* The intermediate results of the last build, by Content. */
extern Bytes last_encoded[256];

bool check(bool passed, const char *file, int line, const char *condition, const char *format, ...)
    __attribute__((format(printf, 5, 6)));
#define CHECK(condition, ...) check(condition, __FILE__, __LINE__, #condition, __VA_ARGS__)
#define CHECK_OK(call) CHECK((call) == KDE_OK, "status")
#define RUN(test) run_test(#test, test)
void run_test(const char *name, void (*test)(void));
int finish_tests(void);
bool close_to(double value, double expected, double tolerance);

#endif
