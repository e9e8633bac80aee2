#include "synopsis/pairs/pairs_format.h"

/* Every axis has the special classes and one finite bucket, whose first half starts at the least key. */
static void transfer_buckets(Stream *stream, PairAxis *buckets)
{
    const size_t fewest = SPECIAL_CLASSES + 1;

    buckets->count = fewest + stream_uint(stream, buckets->count - fewest, MOST_PAIR_BUCKETS - fewest);
    if (stream->reading)
        buckets->starts = KDE_NEW(stream->host, int64_t, finite_halves(buckets));

    buckets->starts[0] = INT64_MIN;
    for (size_t h = 1; h < finite_halves(buckets); h++)
        buckets->starts[h] = stream_steps(stream, 1, buckets->starts[h - 1], buckets->starts[h], INT64_MAX);
}

static size_t leading_zeros(const uint64_t *rows, size_t count)
{
    size_t zeros = 0;

    while (zeros < count && rows[zeros] == 0)
        zeros++;
    return zeros;
}

/* Columns that go together leave most of a table empty, so a zero is followed by how many more follow. */
static void transfer_counts(Stream *stream, uint64_t *rows, size_t count)
{
    uint64_t total = 0;

    for (size_t i = 0; i < count && !stream->failed; i++) {
        rows[i] = stream_uint(stream, rows[i], MAX_ROW_COUNT - total);
        total += rows[i];
        if (rows[i] > 0)
            continue;

        size_t left = count - i - 1;
        size_t zeros = stream->reading ? 0 : leading_zeros(rows + i + 1, left);
        i += stream_uint(stream, zeros, left);
    }
}

static void transfer_table(Stream *stream, Pairs *pairs, int a, int b)
{
    size_t count = pair_table_size(pairs, a, b);

    if (stream->reading)
        pairs->rows[pair_index(a, b)] = KDE_NEW(stream->host, uint64_t, count);
    transfer_counts(stream, pairs->rows[pair_index(a, b)], count);
}

static void transfer_sample(Stream *stream, Pairs *pairs)
{
    pairs->sample_rows = stream_uint(stream, pairs->sample_rows, INT32_MAX / KDE_MAX_DIMS);
    pairs->dispersion = stream_double(stream, pairs->dispersion, 1, MOST_DISPERSION);
    if (pairs->sample_rows == 0) {
        pairs->sample = NULL;
        return;
    }

    pairs->sample = stream_in_place(stream, pairs->sample, pairs->sample_rows * pairs->axes);
    for (int a = 0; a < pairs->axes && !stream->failed; a++) {
        const uint8_t *halves = sampled_halves(pairs, a);
        size_t count = pairs->sample_rows, end = 2 * pairs->buckets[a].count;

        for (size_t i = 0; i < count; i++)
            stream_require(stream, halves[i] < end);
    }
}

void pairs_transfer(Stream *stream, Pairs *pairs, int axes)
{
    bool allowed = axes >= FEWEST_PAIRED_AXES;
    bool present = stream_uint(stream, pairs->axes > 0, allowed ? 1 : 0);

    pairs->axes = present ? axes : 0;
    if (pairs->axes == 0)
        return;

    if (stream->reading) {
        pairs->buckets = KDE_NEW(stream->host, PairAxis, axes);
        pairs->rows = KDE_NEW(stream->host, uint64_t *, MOST_PAIRS);
    }
    for (int b = 0; b < axes && !stream->failed; b++) {
        transfer_buckets(stream, &pairs->buckets[b]);
        for (int a = 0; a < b && !stream->failed; a++)
            transfer_table(stream, pairs, a, b);
    }
    transfer_sample(stream, pairs);
}

Bytes pairs_encode(const Host *host, Pairs *pairs)
{
    Stream stream = stream_create(host, CONTENT_PAIRS);

    pairs_transfer(&stream, pairs, pairs->axes);
    return stream_seal(&stream);
}

KdeStatus pairs_decode(const Host *host, Bytes bytes, int axes, Pairs *pairs)
{
    Stream stream;

    *pairs = (Pairs){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_PAIRS));
    pairs_transfer(&stream, pairs, axes);
    return stream_close(&stream);
}
