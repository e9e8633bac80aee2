#include "synopsis/common/replicates.h"

void sampling_transfer(Stream *stream, Sampling *sampling, int dims)
{
    sampling->replicates = (int)stream_uint(stream, sampling->replicates, MAX_REPLICATES);
    sampling->replicate = (int)stream_uint(stream, sampling->replicate, KDE_MAX(sampling->replicates, 1) - 1);
    sampling->weight = stream_double(stream, sampling->weight, 1 / MAX_SCALE_FACTOR, MAX_SCALE_FACTOR);

    if (sampling->replicates == 0)
        return;
    /* One for each axis, and one for the groups. */
    for (int a = 0; a <= dims; a++)
        sampling->clustering[a] = stream_double(stream, sampling->clustering[a], 0, MAX_SCALE_FACTOR);
}
