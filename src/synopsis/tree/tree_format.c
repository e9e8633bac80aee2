#include "synopsis/tree/tree_format.h"

#include <float.h>

#define MAX_SCALE_FACTOR 1e12

static double transfer_count(Stream *stream, double count, double most)
{
    return (double)stream_uint(stream, (uint64_t)fmax(count, 0), (uint64_t)fmax(most, 0));
}

/* Returns their total. */
static double transfer_specials(Stream *stream, double *specials)
{
    unsigned present = 0;
    double total = 0;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        present |= specials[c] > 0 ? CLASS_BIT(c) : 0;
    present = (unsigned)stream_uint(stream, present, SPECIAL_BITS);
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if (present & CLASS_BIT(c))
            total += specials[c] = transfer_count(stream, specials[c], MAX_ROW_COUNT);
    return total;
}

/*
 * On a lattice the slice's sum above its low end is a small integer, which is stored in place of the
 * ratio.
 */
static double transfer_lean(Stream *stream, Coding coding, double lean, double rows, uint64_t width,
                            uint64_t step)
{
    double span = rows * (double)width;

    if (coding.floating || span >= 0x1p50)
        return stream_double(stream, lean, 0, 1);
    uint64_t above = (uint64_t)round(lean * span);
    uint64_t coded = stream_uint(stream, above % step == 0 ? above / step << 1 : above << 1 | 1, UINT64_MAX);
    lean = (double)(coded >> 1) * (coded & 1 ? 1 : (double)step) / span;
    return stream_require(stream, lean <= 1) ? lean : 0;
}

static double transfer_marginal(Stream *stream, Coding coding, Marginal *marginal)
{
    int64_t most = coding.floating ? MAX_FLOAT_KEY : INT64_MAX;
    double special_rows = transfer_specials(stream, marginal->specials);

    marginal->step = 1 + stream_uint(stream, marginal->step - 1, UINT64_MAX - 1);
    marginal->count = stream_uint(stream, marginal->count, UINT32_MAX - 1);
    STREAM_ARRAY(stream, marginal->low, marginal->count);
    STREAM_ARRAY(stream, marginal->high, marginal->count);
    STREAM_ARRAY(stream, marginal->before, marginal->count);
    STREAM_ARRAY(stream, marginal->lean, marginal->count);
    for (size_t s = 0; s < marginal->count && !stream->failed; s++) {
        int64_t *low = &marginal->low[s], *high = &marginal->high[s];
        double rows = transfer_count(stream, marginal->before[s + 1] - marginal->before[s],
                                     MAX_ROW_COUNT - marginal->before[s]);
        marginal->before[s + 1] = marginal->before[s] + rows;
        *low = s == 0 ? stream_key(stream, coding, *low)
                      : stream_steps(stream, marginal->step, high[-1], *low, most);
        *high = rows > 1 ? stream_steps(stream, marginal->step, *low, *high, most) : *low;
        if (*high > *low)
            marginal->lean[s] = rows == 2 ? 0.5
                                          : transfer_lean(stream, coding, marginal->lean[s], rows,
                                                          key_distance(*low, *high), marginal->step);
        stream_require(stream, rows > 0 && (s == 0 || *low > high[-1]));
    }
    return special_rows + marginal->before[marginal->count];
}

static void transfer_kernels(Stream *stream, CellAxis *cell_axis)
{
    uint64_t packed = 0;
    unsigned used = 0;

    for (int p = 0; p < CELL_POINTS; p++)
        packed |= (uint64_t)cell_axis->ranks[p] << (3 * p);
    packed |= (uint64_t)(cell_axis->width_level + MAX_WIDTH_LEVEL) << (3 * CELL_POINTS);
    packed = stream_uint(stream, packed, ((2 * MAX_WIDTH_LEVEL + UINT64_C(1)) << (3 * CELL_POINTS)) - 1);
    cell_axis->width_level = (int8_t)((int)(packed >> (3 * CELL_POINTS)) - MAX_WIDTH_LEVEL);
    for (int p = 0; p < CELL_POINTS; p++) {
        cell_axis->ranks[p] = packed >> (3 * p) & 7;
        used |= 1U << cell_axis->ranks[p];
    }
    stream_require(stream, used == 0xFF);
}

/* Returns the rows in the cell. */
static double transfer_cell_axis(Stream *stream, Coding coding, const Marginal *marginal, CellAxis *cell_axis)
{
    double special_rows = transfer_specials(stream, cell_axis->specials);
    uint32_t reached = 0;

    for (int b = 0; b < CELL_BINS; b++) {
        /* The slices in the bin, and whether a gap comes before them. */
        uint64_t head = stream_uint(stream,
                                    (uint64_t)(cell_axis->end[b] - cell_axis->first[b]) << 1 |
                                        (cell_axis->first[b] > reached),
                                    UINT32_MAX);
        uint64_t first = reached +
                         (head & 1 ? stream_uint(stream, cell_axis->first[b] - reached, UINT32_MAX) : 0),
                 end = first + (head >> 1);
        if (!stream_require(stream, end <= marginal->count && (end > first || head == 0)))
            return 0;
        cell_axis->first[b] = (uint32_t)first;
        reached = cell_axis->end[b] = (uint32_t)end;
        double rows = head == 0 ? 0
                                : transfer_count(stream, cell_axis->before[b + 1] - cell_axis->before[b],
                                                 marginal->before[end] - marginal->before[first]);
        cell_axis->before[b + 1] = cell_axis->before[b] + rows;
        stream_require(stream, head == 0 || rows > 0);
    }
    if (coding.summable)
        cell_axis->sum = stream_sum(stream, cell_axis->sum);
    return special_rows + cell_axis->before[CELL_BINS];
}

static void transfer_cells(Stream *stream, Synopsis *synopsis)
{
    size_t dims = synopsis->shape.dims;

    synopsis->cell_axes = stream_items(stream, synopsis->cell_axes, &synopsis->cell_count,
                                       sizeof(CellAxis) * dims, dims * CELL_BINS);
    STREAM_ARRAY(stream, synopsis->cells, synopsis->cell_count);
    for (size_t c = 0; c < synopsis->cell_count && !stream->failed; c++) {
        Cell *cell = &synopsis->cells[c];
        uint64_t head = stream_uint(stream, cell->depth << 1 | cell->has_points, 127);
        cell->depth = (uint8_t)(head >> 1);
        cell->has_points = head & 1;
        for (size_t a = 0; a < dims; a++) {
            CellAxis *cell_axis = &synopsis->cell_axes[c * dims + a];
            double rows =
                transfer_cell_axis(stream, synopsis->shape.codings[a], &synopsis->marginals[a], cell_axis);
            stream_require(stream, rows > 0 && (a == 0 || rows == cell->count));
            cell->count = rows;
            if (cell->has_points)
                transfer_kernels(stream, cell_axis);
        }
    }
}

static void transfer_groups(Stream *stream, Synopsis *synopsis)
{
    synopsis->group_count = stream_uint(stream, synopsis->group_count, MAX_LABELS);
    STREAM_ARRAY(stream, synopsis->groups, synopsis->group_count);
    synopsis->row_count = 0;
    for (GroupCells *group = synopsis->groups; group < synopsis->groups + synopsis->group_count; group++) {
        synopsis->row_count += group->count =
            transfer_count(stream, group->count, MAX_ROW_COUNT - synopsis->row_count);
        group[1].first_cell =
            group->first_cell +
            stream_uint(stream, group[1].first_cell - group->first_cell,
                        synopsis->kind == SYNOPSIS_CELLS && synopsis->joint ? UINT16_MAX + 1 : 0);
    }
    synopsis->cell_count = synopsis->groups[synopsis->group_count].first_cell;
}

/* Finds where each group's rows start, and checks that its parts add up to its count. */
static void locate_rows(Stream *stream, Synopsis *synopsis)
{
    size_t row = 0;

    for (size_t g = 0; g < synopsis->group_count; g++) {
        GroupCells *group = &synopsis->groups[g];
        while (row < synopsis->rows.count && row_at(&synopsis->rows, row)->group == g)
            row++;
        group[1].first_row = row;
        double rows = (double)(row - group->first_row);
        for (size_t c = group->first_cell; c < group[1].first_cell; c++)
            rows += synopsis->cells[c].count;
        if (synopsis->joint)
            stream_require(stream,
                           synopsis->kind == SYNOPSIS_TEXTBOOK ? rows <= group->count : rows == group->count);
    }
    stream_require(stream, row == synopsis->rows.count);
}

void sampling_transfer(Stream *stream, Sampling *sampling, int dims)
{
    sampling->replicates = (int)stream_uint(stream, sampling->replicates, MAX_REPLICATES);
    sampling->replicate = (int)stream_uint(stream, sampling->replicate, KDE_MAX(sampling->replicates, 1) - 1);
    sampling->weight = stream_double(stream, sampling->weight, 1 / MAX_SCALE_FACTOR, MAX_SCALE_FACTOR);
    for (int a = 0; sampling->replicates > 0 && a <= dims; a++)
        sampling->clustering[a] = stream_double(stream, sampling->clustering[a], 0, MAX_SCALE_FACTOR);
}

static void transfer_parameters(Stream *stream, Synopsis *synopsis)
{
    Bandwidth *bandwidth = &synopsis->bandwidth;
    Tuning *tuning = &synopsis->tuning;
    int dims = bandwidth->dims = synopsis->shape.dims;

    sampling_transfer(stream, &synopsis->sampling, dims);
    for (int a = 0; a < dims; a++) {
        bandwidth->width[a] = stream_double(stream, bandwidth->width[a], 0, DBL_MAX);
        bandwidth->correlation[a][a] = 1;
        for (int b = 0; b < a; b++)
            bandwidth->correlation[b][a] = bandwidth->correlation[a][b] =
                stream_double(stream, bandwidth->correlation[a][b], -1, 1);
        tuning->shrink[a] =
            (int)stream_uint(stream, tuning->shrink[a] + 2 * MAX_WIDTH_LEVEL, UINT64_C(4) * MAX_WIDTH_LEVEL) -
            2 * MAX_WIDTH_LEVEL;
    }
    tuning->clustered_share = stream_double(stream, tuning->clustered_share, 0, 1);
    tuning->coherent_share = stream_double(stream, tuning->coherent_share, 0, 1);
    tuning->variance_scale = stream_double(stream, tuning->variance_scale, 0, MAX_SCALE_FACTOR);
    for (int a = 0; a < synopsis->shape.dims; a++)
        tuning->group_excess[a] = stream_double(stream, tuning->group_excess[a], 0, MAX_SCALE_FACTOR);
}

static void transfer(Stream *stream, Synopsis *synopsis)
{
    synopsis->kind = (SynopsisKind)stream_uint(stream, synopsis->kind, SYNOPSIS_TEXTBOOK);
    synopsis->joint = stream_uint(stream, synopsis->joint, 1);
    shape_transfer(stream, &synopsis->shape);
    transfer_parameters(stream, synopsis);
    transfer_groups(stream, synopsis);
    stream_require(stream, synopsis->joint || (synopsis->shape.dims == 1 && synopsis->group_count <= 1 &&
                                               synopsis->kind != SYNOPSIS_TEXTBOOK));
    for (int a = 0; has_marginals(synopsis) && a < synopsis->shape.dims; a++) {
        double rows = transfer_marginal(stream, synopsis->shape.codings[a], &synopsis->marginals[a]);
        stream_require(stream, rows == synopsis->row_count);
    }
    transfer_cells(stream, synopsis);
    if (synopsis->joint)
        stream_rows(stream, &synopsis->rows, synopsis->shape.dims, synopsis->shape.codings,
                    synopsis->group_count);
    if (!stream->failed)
        locate_rows(stream, synopsis);
}

Bytes synopsis_encode(const Host *host, Synopsis *synopsis)
{
    Stream stream = stream_create(host, CONTENT_SYNOPSIS);
    transfer(&stream, synopsis);
    return stream_seal(&stream);
}

KdeStatus synopsis_decode(const Host *host, Bytes bytes, Synopsis *synopsis)
{
    Stream stream;

    *synopsis = (Synopsis){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_SYNOPSIS));
    transfer(&stream, synopsis);
    KDE_TRY(stream_close(&stream));
    return synopsis_derive(host, synopsis);
}
