#include "synopsis/pairs/pairs_format.h"

static void transfer_buckets(Stream *stream, PairAxis *buckets)
{
    buckets->count =
        SPECIAL_CLASSES + 1 +
        stream_uint(stream, buckets->count - SPECIAL_CLASSES - 1, MOST_PAIR_BUCKETS - SPECIAL_CLASSES - 1);
    if (stream->reading)
        buckets->starts = KDE_NEW(stream->host, int64_t, finite_halves(buckets));
    buckets->starts[0] = INT64_MIN;
    for (size_t h = 1; h < finite_halves(buckets); h++)
        buckets->starts[h] = stream_steps(stream, 1, buckets->starts[h - 1], buckets->starts[h], INT64_MAX);
}

/* Columns that go together leave most of a table empty, so a zero is followed by the number of further zeros.
 */
static void transfer_counts(Stream *stream, uint64_t *rows, size_t count)
{
    uint64_t total = 0;

    for (size_t i = 0; i < count && !stream->failed; i++) {
        total += rows[i] = stream_uint(stream, rows[i], MAX_ROW_COUNT - total);
        if (rows[i] > 0)
            continue;
        size_t zeros = 0;
        while (!stream->reading && i + zeros + 1 < count && rows[i + zeros + 1] == 0)
            zeros++;
        i += stream_uint(stream, zeros, count - i - 1);
    }
}

static void transfer_sample(Stream *stream, Pairs *pairs)
{
    size_t count = pairs->sample_rows = stream_uint(stream, pairs->sample_rows, INT32_MAX / KDE_MAX_DIMS);

    pairs->dispersion = stream_double(stream, pairs->dispersion, 1, MOST_DISPERSION);
    pairs->sample = count > 0 ? stream_in_place(stream, pairs->sample, count * pairs->axes) : NULL;
    for (int a = 0; a < pairs->axes && !stream->failed; a++)
        for (size_t i = 0; i < count; i++)
            stream_require(stream, pairs->sample[a * count + i] < 2 * pairs->buckets[a].count);
}

void pairs_transfer(Stream *stream, Pairs *pairs, int axes)
{
    pairs->axes = stream_uint(stream, pairs->axes > 0, axes >= FEWEST_PAIRED_AXES) ? axes : 0;
    if (pairs->axes == 0)
        return;
    if (stream->reading) {
        pairs->buckets = KDE_NEW(stream->host, PairAxis, axes);
        pairs->rows = KDE_NEW(stream->host, uint64_t *, MOST_PAIRS);
    }
    for (int b = 0; b < axes && !stream->failed; b++) {
        transfer_buckets(stream, &pairs->buckets[b]);
        for (int a = 0; a < b && !stream->failed; a++) {
            size_t count = pairs->buckets[a].count * pairs->buckets[b].count;
            if (stream->reading)
                pairs->rows[pair_index(a, b)] = KDE_NEW(stream->host, uint64_t, count);
            transfer_counts(stream, pairs->rows[pair_index(a, b)], count);
        }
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
