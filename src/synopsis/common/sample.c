#include "synopsis/common/sample.h"

Sample sample_create(const Shape *shape, uint64_t limit, uint64_t seed)
{
    return (Sample){.shape = *shape, .seed = seed, .limit = limit, .rows.dims = shape->dims};
}

static void count_in_group(const Host *host, Sample *sample, uint64_t group)
{
    while (sample->group_count <= group) {
        sample->group_rows = kde_grow(host, sample->group_rows, sample->group_count, &sample->group_capacity,
                                      sizeof(uint64_t));
        sample->group_count++;
    }
    sample->group_rows[group]++;
}

/* Reservoir sampling: after n rows, each is in the sample with probability limit / n. */
void sample_add(const Host *host, Sample *sample, const Row *row)
{
    count_in_group(host, sample, row->group);
    sample->seen++;
    if (sample->rows.count < sample->limit) {
        rows_append(host, &sample->rows, row);
        return;
    }

    uint64_t place = (uint64_t)(uniform_at(sample->seed, sample->seen) * (double)sample->seen);
    if (place < sample->limit)
        memcpy(row_at(&sample->rows, place), row, row_bytes(sample->shape.dims));
}

void misfits_transfer(Stream *stream, Misfits *misfits, int dims)
{
    for (int a = 0; a < dims; a++)
        misfits->needed[a] = (uint8_t)stream_uint(stream, misfits->needed[a], NO_SCALE_FITS);
}

/* One count for each label. They add up to the rows seen. */
static void transfer_group_rows(Stream *stream, Sample *sample)
{
    sample->group_count = sample->labels.count;
    STREAM_ARRAY(stream, sample->group_rows, sample->group_count);
    sample->group_capacity = sample->group_count;

    sample->seen = 0;
    for (size_t g = 0; g < sample->group_count; g++) {
        sample->group_rows[g] = stream_uint(stream, sample->group_rows[g], MAX_ROW_COUNT - sample->seen);
        sample->seen += sample->group_rows[g];
    }
}

static void transfer_sample(Stream *stream, Sample *sample)
{
    shape_transfer(stream, &sample->shape);
    misfits_transfer(stream, &sample->misfits, sample->shape.dims);
    sample->seed = stream_uint(stream, sample->seed, UINT64_MAX);
    sample->limit = stream_uint(stream, sample->limit, MAX_SAMPLE_SIZE);
    labels_transfer(stream, &sample->labels);
    transfer_group_rows(stream, sample);
    stream_rows(stream, &sample->rows, sample->shape.dims, sample->shape.codings, sample->group_count);
    stream_require(stream, sample->rows.count == KDE_MIN(sample->seen, sample->limit));
}

Bytes sample_encode(const Host *host, Sample *sample)
{
    Stream stream = stream_create(host, CONTENT_SAMPLE);

    transfer_sample(&stream, sample);
    return stream_seal(&stream);
}

KdeStatus sample_decode(const Host *host, Bytes bytes, Sample *sample)
{
    Stream stream;

    *sample = (Sample){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_SAMPLE));
    transfer_sample(&stream, sample);
    return stream_close(&stream);
}
