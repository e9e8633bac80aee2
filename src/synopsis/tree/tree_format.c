#include "synopsis/tree/tree_format.h"

#include <float.h>

#include "synopsis/tree/tree_index.h"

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
 * On a lattice the bucket's sum above its low end is a small integer, which is stored in place of the
 * ratio.
 */
static double transfer_mean_place(Stream *stream, Coding coding, double mean_place, double rows,
                                  uint64_t width, uint64_t step)
{
    double span = rows * (double)width;

    if (coding.floating || span >= 0x1p50)
        return stream_double(stream, mean_place, 0, 1);
    uint64_t above = (uint64_t)round(mean_place * span);
    uint64_t coded = stream_uint(stream, above % step == 0 ? above / step << 1 : above << 1 | 1, UINT64_MAX);
    mean_place = (double)(coded >> 1) * (coded & 1 ? 1 : (double)step) / span;
    return stream_require(stream, mean_place <= 1) ? mean_place : 0;
}

static double transfer_histogram(Stream *stream, Coding coding, Histogram *histogram)
{
    int64_t most = coding.floating ? MAX_FLOAT_KEY : INT64_MAX;
    double special_rows = transfer_specials(stream, histogram->specials);

    histogram->step = 1 + stream_uint(stream, histogram->step - 1, UINT64_MAX - 1);
    histogram->count = stream_uint(stream, histogram->count, UINT32_MAX - 1);
    STREAM_ARRAY(stream, histogram->low, histogram->count);
    STREAM_ARRAY(stream, histogram->high, histogram->count);
    STREAM_ARRAY(stream, histogram->before, histogram->count);
    STREAM_ARRAY(stream, histogram->mean_place, histogram->count);
    for (size_t s = 0; s < histogram->count && !stream->failed; s++) {
        int64_t *low = &histogram->low[s], *high = &histogram->high[s];
        double rows = transfer_count(stream, histogram->before[s + 1] - histogram->before[s],
                                     MAX_ROW_COUNT - histogram->before[s]);
        histogram->before[s + 1] = histogram->before[s] + rows;
        *low = s == 0 ? stream_key(stream, coding, *low)
                      : stream_steps(stream, histogram->step, high[-1], *low, most);
        *high = rows > 1 ? stream_steps(stream, histogram->step, *low, *high, most) : *low;
        if (*high > *low)
            histogram->mean_place[s] =
                rows == 2 ? 0.5
                          : transfer_mean_place(stream, coding, histogram->mean_place[s], rows,
                                                key_distance(*low, *high), histogram->step);
        stream_require(stream, rows > 0 && (s == 0 || *low > high[-1]));
    }
    return special_rows + histogram->before[histogram->count];
}

static void transfer_kernels(Stream *stream, CellAxis *cell_axis)
{
    uint64_t packed = 0;
    unsigned used = 0;

    for (int p = 0; p < CELL_POINTS; p++)
        packed |= (uint64_t)cell_axis->kernel_strata[p] << (3 * p);
    packed |= (uint64_t)(cell_axis->width_level + MAX_WIDTH_LEVEL) << (3 * CELL_POINTS);
    packed = stream_uint(stream, packed, ((2 * MAX_WIDTH_LEVEL + UINT64_C(1)) << (3 * CELL_POINTS)) - 1);
    cell_axis->width_level = (int8_t)((int)(packed >> (3 * CELL_POINTS)) - MAX_WIDTH_LEVEL);
    for (int p = 0; p < CELL_POINTS; p++) {
        cell_axis->kernel_strata[p] = packed >> (3 * p) & 7;
        used |= 1U << cell_axis->kernel_strata[p];
    }
    stream_require(stream, used == 0xFF);
}

/* Returns the rows in the cell. */
static double transfer_cell_axis(Stream *stream, Coding coding, const Histogram *histogram,
                                 CellAxis *cell_axis)
{
    double special_rows = transfer_specials(stream, cell_axis->specials);
    uint32_t reached = 0;

    for (int b = 0; b < CELL_BINS; b++) {
        /* The buckets in the bin, and whether a gap comes before them. */
        uint64_t head = stream_uint(stream,
                                    (uint64_t)(cell_axis->end[b] - cell_axis->first[b]) << 1 |
                                        (cell_axis->first[b] > reached),
                                    UINT32_MAX);
        uint64_t first = reached +
                         (head & 1 ? stream_uint(stream, cell_axis->first[b] - reached, UINT32_MAX) : 0),
                 end = first + (head >> 1);
        if (!stream_require(stream, end <= histogram->count && (end > first || head == 0)))
            return 0;
        cell_axis->first[b] = (uint32_t)first;
        reached = cell_axis->end[b] = (uint32_t)end;
        double rows = head == 0 ? 0
                                : transfer_count(stream, cell_axis->before[b + 1] - cell_axis->before[b],
                                                 histogram->before[end] - histogram->before[first]);
        cell_axis->before[b + 1] = cell_axis->before[b] + rows;
        stream_require(stream, head == 0 || rows > 0);
    }
    if (coding.summable)
        cell_axis->sum = stream_sum(stream, cell_axis->sum);
    return special_rows + cell_axis->before[CELL_BINS];
}

static void transfer_cells(Stream *stream, Tree *tree)
{
    size_t dims = tree->shape.dims;

    tree->cell_axes =
        stream_items(stream, tree->cell_axes, &tree->cell_count, sizeof(CellAxis) * dims, dims * CELL_BINS);
    STREAM_ARRAY(stream, tree->cells, tree->cell_count);
    for (size_t c = 0; c < tree->cell_count && !stream->failed; c++) {
        Cell *cell = &tree->cells[c];
        uint64_t head = stream_uint(stream, cell->depth << 1 | cell->has_kernels, 127);
        cell->depth = (uint8_t)(head >> 1);
        cell->has_kernels = head & 1;
        for (size_t a = 0; a < dims; a++) {
            CellAxis *cell_axis = &tree->cell_axes[c * dims + a];
            double rows = transfer_cell_axis(stream, tree->shape.codings[a], &tree->histograms[a], cell_axis);
            stream_require(stream, rows > 0 && (a == 0 || rows == cell->count));
            cell->count = rows;
            if (cell->has_kernels)
                transfer_kernels(stream, cell_axis);
        }
    }
}

static void transfer_groups(Stream *stream, Tree *tree)
{
    tree->group_count = stream_uint(stream, tree->group_count, MAX_LABELS);
    STREAM_ARRAY(stream, tree->groups, tree->group_count);
    tree->row_count = 0;
    for (GroupCells *group = tree->groups; group < tree->groups + tree->group_count; group++) {
        tree->row_count += group->count =
            transfer_count(stream, group->count, MAX_ROW_COUNT - tree->row_count);
        group[1].first_cell =
            group->first_cell + stream_uint(stream, group[1].first_cell - group->first_cell,
                                            tree->kind == TREE_CELLS && tree->joint ? UINT16_MAX + 1 : 0);
    }
    tree->cell_count = tree->groups[tree->group_count].first_cell;
}

/* Finds where each group's rows start, and checks that its parts add up to its count. */
static void locate_rows(Stream *stream, Tree *tree)
{
    size_t row = 0;

    for (size_t g = 0; g < tree->group_count; g++) {
        GroupCells *group = &tree->groups[g];
        while (row < tree->rows.count && row_at(&tree->rows, row)->group == g)
            row++;
        group[1].first_row = row;
        double rows = (double)(row - group->first_row);
        for (size_t c = group->first_cell; c < group[1].first_cell; c++)
            rows += tree->cells[c].count;
        if (tree->joint)
            stream_require(stream, tree->kind == TREE_TEXTBOOK ? rows <= group->count : rows == group->count);
    }
    stream_require(stream, row == tree->rows.count);
}

static void transfer_parameters(Stream *stream, Tree *tree)
{
    Bandwidth *bandwidth = &tree->bandwidth;
    Tuning *tuning = &tree->tuning;
    int dims = bandwidth->dims = tree->shape.dims;

    sampling_transfer(stream, &tree->sampling, dims);
    for (int a = 0; a < dims; a++) {
        bandwidth->width[a] = stream_double(stream, bandwidth->width[a], 0, DBL_MAX);
        bandwidth->correlation[a][a] = 1;
        for (int b = 0; b < a; b++)
            bandwidth->correlation[b][a] = bandwidth->correlation[a][b] =
                stream_double(stream, bandwidth->correlation[a][b], -1, 1);
        tuning->width_shift[a] = (int)stream_uint(stream, tuning->width_shift[a] + 2 * MAX_WIDTH_LEVEL,
                                                  UINT64_C(4) * MAX_WIDTH_LEVEL) -
                                 2 * MAX_WIDTH_LEVEL;
    }
    tuning->clustered_share = stream_double(stream, tuning->clustered_share, 0, 1);
    tuning->coherent_share = stream_double(stream, tuning->coherent_share, 0, 1);
    tuning->variance_scale = stream_double(stream, tuning->variance_scale, 0, MAX_SCALE_FACTOR);
    for (int a = 0; a < tree->shape.dims; a++)
        tuning->group_excess[a] = stream_double(stream, tuning->group_excess[a], 0, MAX_SCALE_FACTOR);
}

static void transfer(Stream *stream, Tree *tree)
{
    tree->kind = (TreeKind)stream_uint(stream, tree->kind, TREE_TEXTBOOK);
    tree->joint = stream_uint(stream, tree->joint, 1);
    shape_transfer(stream, &tree->shape);
    transfer_parameters(stream, tree);
    transfer_groups(stream, tree);
    stream_require(stream, tree->joint || (tree->shape.dims == 1 && tree->group_count <= 1 &&
                                           tree->kind != TREE_TEXTBOOK));
    for (int a = 0; has_histograms(tree) && a < tree->shape.dims; a++) {
        double rows = transfer_histogram(stream, tree->shape.codings[a], &tree->histograms[a]);
        stream_require(stream, rows == tree->row_count);
    }
    transfer_cells(stream, tree);
    if (tree->joint)
        stream_rows(stream, &tree->rows, tree->shape.dims, tree->shape.codings, tree->group_count);
    if (!stream->failed)
        locate_rows(stream, tree);
}

Bytes tree_encode(const Host *host, Tree *tree)
{
    Stream stream = stream_create(host, CONTENT_TREE);
    transfer(&stream, tree);
    return stream_seal(&stream);
}

KdeStatus tree_decode(const Host *host, Bytes bytes, Tree *tree)
{
    Stream stream;

    *tree = (Tree){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_TREE));
    transfer(&stream, tree);
    KDE_TRY(stream_close(&stream));
    return tree_derive(host, tree);
}
