/* The rows from which a build is planned: a uniform sample, of bounded size, from a stream of rows. */
#ifndef KDE_SAMPLE_H
#define KDE_SAMPLE_H

#include "synopsis/common/labels.h"

#define MIN_SAMPLE_SIZE 16
#define MAX_SAMPLE_SIZE 4194304
#define MAX_SAMPLE_VALUES 16777216

/* For each axis whose values did not all fit its decimal scale: the scale they need, or NO_SCALE_FITS. */
typedef struct Misfits {
    uint8_t needed[KDE_MAX_DIMS];
} Misfits;

#define NO_SCALE_FITS (MAX_DECIMAL_SCALE + 1)

typedef struct Sample {
    Shape shape;
    uint64_t seed;
    uint64_t limit, seen; /* the most rows that it keeps, and all that it was offered */
    Rows rows;
    Labels labels;
    uint64_t *group_rows; /* rows seen of each label */
    size_t group_count, group_capacity;
    Misfits misfits;
} Sample;

Sample sample_create(const Shape *shape, uint64_t limit, uint64_t seed);
/* The row's group is an index into the sample's labels. */
void sample_add(const Host *host, Sample *sample, const Row *row);
Bytes sample_encode(const Host *host, Sample *sample);
KdeStatus sample_decode(const Host *host, Bytes bytes, Sample *sample);

void misfits_transfer(Stream *stream, Misfits *misfits, int dims);

#endif
