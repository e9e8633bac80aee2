#include "synopsis/tree/tree_walk.h"

#include "backend/backends.h"
#include "synopsis/tree/cell_axis.h"

/* Measured, in a host's units of effort. */
#define EFFORT_A_WALK 12
#define EFFORT_A_NODE 0.1
#define EFFORT_A_CUT 0.7

/* At this width level a kernel is nearly a point, and at level 0 it covers its cell evenly. */
#define NARROWEST_LEVEL (-8)
/* A kernel's reflections in both ends of its cell repeat after so many strata. */
#define REFLECTION_PERIOD (2 * CELL_POINTS)
/* A kernel is followed for so many strata each way: eight cells, which is a whole number of periods. */
#define KERNEL_REACH (4 * REFLECTION_PERIOD)

/* In doubles, which are faster than the Reals of a Quantity and of ErrorTerms, and enough for rows. */
typedef struct RowTally {
    double value, least, most;
    double chance, clustered, coherent;
} RowTally;

typedef struct Walk {
    const Tree *tree;
    const Backend *backend;
    AxisQuestion axes[KDE_MAX_DIMS];
    bool one_axis_of_groups; /* the box cuts a single axis, and leaves out some groups */
    int sum_axis;
    Real centre;
    RowTally count;
    Tally tally; /* its count is filled in at the end */
    ErrorTerms sum_terms;
    size_t nodes, cuts; /* the work done */
} Walk;

/* The mask of one axis, or an empty one for NO_AXIS. */
static inline unsigned axis_mask(int axis)
{
    return axis != NO_AXIS ? 1U << axis : 0;
}

static inline bool several_axes(unsigned axes)
{
    return (axes & (axes - 1)) != 0;
}

/*
 * Gaussian kernels on the strata, reflected at the cell's ends. One in stratum b has its mirror image at
 * -1 - b, so it reaches stratum a by the lags a - b and a + b + 1, modulo the period. Each row and column
 * thus adds up to one, and the kernels together leave every stratum its exact rows.
 */
static void fill_smoothing_matrix(int level, double *matrix)
{
    double width = CELL_POINTS * exp2((double)level / LEVELS_PER_DOUBLING);
    double wrapped[REFLECTION_PERIOD] = {0};
    double total = 0;

    for (int lag = -KERNEL_REACH; lag < KERNEL_REACH; lag++) {
        double weight = level == 0 ? 1 : exp(-lag * lag / (2 * width * width));
        wrapped[(lag + KERNEL_REACH) % REFLECTION_PERIOD] += weight;
        total += weight;
    }
    for (int a = 0; a < CELL_POINTS; a++)
        for (int b = 0; b < CELL_POINTS; b++)
            matrix[a * CELL_POINTS + b] = (wrapped[a > b ? a - b : b - a] + wrapped[a + b + 1]) / total;
}

/* Each is filled in on its first use. */
static inline const double *smoothing_matrix(int width_level)
{
    static double matrices[1 - NARROWEST_LEVEL][CELL_POINTS * CELL_POINTS];
    int level = KDE_CLAMP(width_level, NARROWEST_LEVEL, 0);
    double *matrix = matrices[level - NARROWEST_LEVEL];

    if (matrix[0] == 0)
        fill_smoothing_matrix(level, matrix);
    return matrix;
}

/* What the box takes from one cut cell. */
typedef struct CutCell {
    const Cell *cell;
    const CellAxis *cell_axes;
    double modelled_rows, least, most;
    /* The kernels do not know those bounds. This is within them, and so exact where they meet. */
    double rows;
    double histogram_variance;
    double interaction; /* a row's variance that no single axis accounts for */
    /* The axes on which the kernels are cut. There are none if the kernels are not used. */
    int axis_count;
    CutAxis axes[KDE_MAX_DIMS];
    CutAxis *sum_cut; /* the summed axis, if it is among those */
    AxisShare summed; /* what the box takes on the summed axis alone */
} CutCell;

static CutAxis *add_cut_axis(const Walk *walk, CutCell *cut_cell, int axis)
{
    CutAxis *cut_axis = &cut_cell->axes[cut_cell->axis_count++];
    const CellAxis *cell_axis = &cut_cell->cell_axes[axis];
    int width_level = cell_axis->width_level + walk->tree->tuning.width_shift[axis];

    *cut_axis =
        (CutAxis){.smoothing = smoothing_matrix(width_level), .kernel_strata = cell_axis->kernel_strata};
    return cut_axis;
}

/*
 * Each cut axis a takes n_a of the cell's n rows, read from its bins: a share p_a, with the variance V_a.
 * Whatever the dependence, the rows taken lie within the Frechet bounds, n - sum (n - n_a) and min n_a. The
 * estimate is the kernels' mass in the box, or n P with P = product p_a where the cell has no kernels.
 *
 * A row that axis a misplaces is within the other cuts with the chance P / p_a, so the histograms' variance
 * is  sum V_a P / p_a.
 *
 * A row is in the box with variance P (1 - P). The histograms fix each axis's main effect, which explains
 * sum p_a (1 - p_a) (P / p_a)^2 of it. The rest is the interaction v_c of error_model.h. Both sums are built
 * up one axis at a time, so that no share divides.
 */
static void measure_cut_cell(const Walk *walk, CutCell *cut_cell, const Extent *extents, unsigned cut)
{
    /* The kernels only tell how axes go together. Set this to false to measure what they are worth. */
    const bool kernels = cut_cell->cell->has_kernels && several_axes(cut | axis_mask(walk->sum_axis));
    double rows = cut_cell->cell->count;
    double least = rows, most = rows;
    double product = 1, histogram_variance = 0, main_effects = 0;

    cut_cell->axis_count = 0;
    cut_cell->sum_cut = NULL;
    EACH_AXIS (a, cut) {
        bool is_summed = a == walk->sum_axis;
        CutAxis *cut_axis = kernels ? add_cut_axis(walk, cut_cell, a) : NULL;
        AxisShare share = cell_axis_share(&cut_cell->cell_axes[a], rows, &walk->axes[a], &extents[a],
                                          is_summed, kernels ? cut_axis->strata : NULL);

        if (walk->one_axis_of_groups)
            share.variance *= 1 + walk->tree->tuning.group_excess[a];
        if (is_summed) {
            cut_cell->summed = share;
            cut_cell->sum_cut = cut_axis;
        }

        double p = share.rows / rows;
        least -= rows - share.least;
        most = KDE_MIN(most, share.most);
        histogram_variance = histogram_variance * p + share.variance * product;
        main_effects = main_effects * p * p + product * product * p * (1 - p);
        product *= p;
    }

    double mass = product;
    if (cut_cell->axis_count > 1)
        mass = walk->backend->cell_mass(cut_cell->axes, cut_cell->axis_count);

    cut_cell->least = KDE_MAX(least, 0);
    cut_cell->most = most;
    cut_cell->modelled_rows = rows * mass;
    cut_cell->rows = KDE_CLAMP(cut_cell->modelled_rows, cut_cell->least, cut_cell->most);
    cut_cell->histogram_variance = histogram_variance;
    cut_cell->interaction = several_axes(cut) ? KDE_MAX(product * (1 - product) - main_effects, 0) : 0;
}

static void add_cut_cell_count(RowTally *count, const CutCell *cut_cell)
{
    double rows = cut_cell->cell->count;

    count->value += cut_cell->rows;
    count->least += cut_cell->least;
    count->most += cut_cell->most;
    count->chance += cut_cell->histogram_variance + rows * cut_cell->interaction;
    if (cut_cell->interaction > 0) {
        count->clustered += rows * rows * cut_cell->interaction;
        count->coherent += rows * sqrt(cut_cell->interaction);
    }
}

/*
 * How far the other axes' cuts move the mean of the summed one, in widths of the cell. With each stratum of
 * that axis weighted by its offset, the kernels' mass becomes the mean offset in the box, times the share of
 * the cell that is in it. The bins already give the mean for the axis's own cut, so that part is taken off.
 * This overwrites the summed axis's strata.
 */
static double kernel_shift(const Walk *walk, CutCell *cut_cell)
{
    const float *offsets = cut_cell->cell_axes[walk->sum_axis].stratum_offsets;
    bool uncut = cut_cell->sum_cut == NULL;
    CutAxis *axis = uncut ? add_cut_axis(walk, cut_cell, walk->sum_axis) : cut_cell->sum_cut;
    double strata_taken = 0, offsets_taken = 0;

    for (int stratum = 0; stratum < CELL_POINTS; stratum++) {
        double share = uncut ? 1 : axis->strata[stratum];

        axis->strata[stratum] = share * offsets[stratum];
        strata_taken += share;
        offsets_taken += axis->strata[stratum];
    }
    if (strata_taken <= 0)
        return 0;

    double weighted_mass = walk->backend->cell_mass(cut_cell->axes, cut_cell->axis_count);
    double offset_in_box = weighted_mass * cut_cell->cell->count / cut_cell->modelled_rows;
    return offset_in_box - offsets_taken / strata_taken;
}

/* The values that a cut cell gives to the sum, in raw units. */
typedef struct SummedValues {
    Real low, high;  /* of the cell, within the box */
    Real cell_width; /* whatever the box */
    Real mean;       /* less the centre */
} SummedValues;

static SummedValues find_summed_values(const Walk *walk, CutCell *cut_cell, const Extent *extent)
{
    const ValueSet *set = walk->axes[walk->sum_axis].set;
    Coding coding = walk->tree->shape.codings[walk->sum_axis];
    SummedValues values = {.low = raw_value(coding, KDE_MAX(extent->low, set->ranges[0].low)),
                           .high = raw_value(coding, KDE_MIN(extent->high, set->ranges[set->count - 1].high)),
                           .cell_width = raw_distance(coding, extent->low, extent->high)};
    Real mean = cut_cell->summed.rows > 0 ? cut_cell->summed.sum / cut_cell->summed.rows : values.low;

    if (cut_cell->axis_count > 0 && cut_cell->modelled_rows > 0)
        mean += values.cell_width * kernel_shift(walk, cut_cell);
    values.mean = KDE_CLAMP(mean, values.low, values.high) - walk->centre;
    return values;
}

/*
 * The cell adds (rows taken) * m, where m is their mean less the centre. Let s^2 be the variance of the
 * summed values, t the share of the cell that is taken, and k the share of the summed axis's rows that the
 * other cuts keep. The error has three sources:
 *
 *   - The interaction. A row's unexplained variance is  v m^2 + t (1 - k) s^2:  how many rows are taken, and
 *     which ones.
 *   - The histograms' counts. A misplaced row moves the sum by its value, whose mean square is m^2 + s^2 for
 *     a row drawn at random. Rows at a cut lie further from the mean, and s^2 is doubled for that; the factor
 *     is empirical.
 *   - The bins' means, which the exact sum ties together but not one by one. Their rows are drawn from the
 *     cell's without replacement, so each adds the variance inside bins, times the share of the cell that the
 *     summed axis leaves out. The dispersion allows for rows that come in runs.
 */
static void add_sum_terms(Walk *walk, const CutCell *cut_cell, const SummedValues *values)
{
    const CellAxis *cell_axis = &cut_cell->cell_axes[walk->sum_axis];
    double rows = cut_cell->cell->count;
    Real mean = values->mean;
    Real spread = KDE_MIN(cell_axis->spread * values->cell_width, values->high - values->low);
    Real variance = spread * spread;

    double taken = cut_cell->rows / rows;
    double kept = cut_cell->summed.rows > 0 ? cut_cell->rows / cut_cell->summed.rows : 0;
    Real interaction = cut_cell->interaction * mean * mean + taken * KDE_MAX(1 - kept, 0) * variance;

    Real of_counts = cut_cell->histogram_variance * (mean * mean + 2 * variance);

    Real bin_spread = cell_axis->bin_spread * values->cell_width;
    double left_out = 1 - cut_cell->summed.rows / rows;
    Real of_means =
        bin_spread * bin_spread * cut_cell->rows * left_out * KDE_MIN(cell_axis->dispersion, rows);

    walk->sum_terms.chance += of_counts + rows * interaction + KDE_MAX(of_means, 0);
    walk->sum_terms.clustered += rows * rows * interaction;
    walk->sum_terms.coherent += rows * sqrtl(interaction);
}

static void add_cut_cell_sum(Walk *walk, CutCell *cut_cell, const Extent *extent, unsigned cut)
{
    if ((cut & axis_mask(walk->sum_axis)) == 0)
        cut_cell->summed =
            (AxisShare){.rows = cut_cell->cell->count, .sum = cut_cell->cell_axes[walk->sum_axis].sum};

    SummedValues values = find_summed_values(walk, cut_cell, extent);
    walk->tally.sum.value += cut_cell->rows * values.mean;
    quantity_add_bounds(&walk->tally.sum, cut_cell->least, cut_cell->most, values.low - walk->centre,
                        values.high - walk->centre);
    tally_reach(&walk->tally, values.low, values.high);
    add_sum_terms(walk, cut_cell, &values);
}

/* Each is measured on its own, as the days of a week are in a long cell. */
static size_t ranges_across(const ValueSet *set, const Extent *extent)
{
    if (set->count <= 1 || extent->low > extent->high)
        return 1;
    return 1 + set_seek(set, extent->high) - set_seek(set, extent->low);
}

static void charge_for_cell(Walk *walk, const Extent *extents, unsigned cut)
{
    if (walk->sum_axis != NO_AXIS)
        walk->cuts++;
    EACH_AXIS (a, cut)
        walk->cuts += ranges_across(walk->axes[a].set, &extents[a]);
}

/* A box cuts few of the cells, so each is derived only when one does. */
static const CellAxis *derived_cell_axes(const Tree *tree, size_t cell, unsigned axes)
{
    CellAxis *cell_axes = &tree->cell_axes[cell * tree->shape.dims];

    EACH_AXIS (a, axes)
        if (!cell_axis_is_derived(&cell_axes[a]))
            cell_axis_derive(&cell_axes[a], &tree->histograms[a], tree->shape.codings[a],
                             !tree->predates_bin_ends);
    return cell_axes;
}

static void add_cut_cell(Walk *walk, size_t cell, const Extent *extents, unsigned cut)
{
    /* It is large, so it is not cleared first. */
    CutCell cut_cell;

    cut_cell.cell = &walk->tree->cells[cell];
    cut_cell.cell_axes = derived_cell_axes(walk->tree, cell, cut | axis_mask(walk->sum_axis));
    measure_cut_cell(walk, &cut_cell, extents, cut);
    charge_for_cell(walk, extents, cut);
    if (cut_cell.most <= 0)
        return;

    add_cut_cell_count(&walk->count, &cut_cell);
    if (walk->sum_axis != NO_AXIS)
        add_cut_cell_sum(walk, &cut_cell, &extents[walk->sum_axis], cut);
}

static void add_exact_count(Walk *walk, double rows)
{
    walk->count.value += rows;
    walk->count.least += rows;
    walk->count.most += rows;
}

/* The rows' keys on the summed axis lie from low to high. */
static void add_exact_sum(Walk *walk, double rows, Real sum, int64_t low, int64_t high)
{
    Coding coding = walk->tree->shape.codings[walk->sum_axis];

    quantity_add_exact(&walk->tally.sum, sum - rows * walk->centre);
    tally_reach(&walk->tally, raw_value(coding, low), raw_value(coding, high));
}

static inline bool box_holds_row(const Walk *walk, const Row *row, unsigned cut)
{
    EACH_AXIS (a, cut)
        if (!set_holds(walk->axes[a].set, row, a))
            return false;
    return true;
}

static void add_cut_rows(Walk *walk, const TreeNode *leaf, unsigned cut)
{
    for (size_t i = leaf->first; i < (size_t)leaf->first + leaf->rows; i++) {
        const Row *row = row_at(&walk->tree->rows, i);

        if (!box_holds_row(walk, row, cut))
            continue;
        add_exact_count(walk, 1);
        if (walk->sum_axis != NO_AXIS) {
            int64_t key = row->keys[walk->sum_axis];
            add_exact_sum(walk, 1, raw_value(walk->tree->shape.codings[walk->sum_axis], key), key, key);
        }
    }
}

/* Adds all of a node's rows that are finite on the axis, which is the summed one if there is any. */
static void add_finite_rows(Walk *walk, size_t index, int axis)
{
    size_t at = index * walk->tree->shape.dims + axis;
    const NodeTotal *total = &walk->tree->node_totals[at];
    const Extent *extent = &walk->tree->node_extents[at];

    add_exact_count(walk, total->finite);
    if (walk->sum_axis != NO_AXIS)
        add_exact_sum(walk, total->finite, total->sum, extent->low, extent->high);
}

/* How the values of an extent lie to a set. */
typedef enum {
    OUTSIDE,
    CUT,
    FINITE_INSIDE, /* the set has all of the finite values, and none of the special ones */
    INSIDE
} Overlap;

static inline Overlap overlap(const ValueSet *set, const Extent *extent)
{
    bool no_finite = true, all_finite = true;

    if (extent->low <= extent->high) {
        /* Most sets are one range, which takes no search. */
        size_t range = set->count == 1 ? set->ranges[0].high < extent->low : set_seek(set, extent->low);

        no_finite = range == set->count || set->ranges[range].low > extent->high;
        all_finite =
            !no_finite && set->ranges[range].low <= extent->low && set->ranges[range].high >= extent->high;
    }

    if ((extent->specials & set->specials) != 0) {
        bool all_special = (extent->specials & ~set->specials) == 0;
        return all_finite && all_special ? INSIDE : CUT;
    }
    if (no_finite)
        return OUTSIDE;
    if (!all_finite)
        return CUT;
    return extent->specials != 0 ? FINITE_INSIDE : INSIDE;
}

/* `open` has the axes on which the box does not cover the node's parent. On the others it covers the node. */
static void visit(Walk *walk, size_t index, unsigned open)
{
    const Tree *tree = walk->tree;
    const TreeNode *node = &tree->nodes[index];
    const Extent *extents = &tree->node_extents[index * tree->shape.dims];
    unsigned cut = 0, finite_only = 0;

    walk->nodes++;
    EACH_AXIS (a, open) {
        Overlap found = overlap(walk->axes[a].set, &extents[a]);

        if (found == OUTSIDE)
            return;
        /* The masks are built without branches. */
        cut |= (unsigned)(found != INSIDE) << a;
        finite_only |= (unsigned)(found == FINITE_INSIDE) << a;
    }
    if (cut == 0 && walk->sum_axis == NO_AXIS) {
        add_exact_count(walk, node->count);
        return;
    }

    /* A node's totals are of one axis's finite values, so they serve if the box leaves out nothing else. */
    int axis = walk->sum_axis != NO_AXIS ? walk->sum_axis : __builtin_ctz(cut);
    if (cut == (finite_only & 1U << axis)) {
        add_finite_rows(walk, index, axis);
    } else if (node->is_cell) {
        add_cut_cell(walk, node->first, extents, cut);
    } else if (node->rows > 0) {
        add_cut_rows(walk, node, cut);
    } else {
        visit(walk, index + 1, cut);
        visit(walk, tree->nodes[index + 1].next, cut);
    }
}

/* A group has a root for its cells and one for its rows, where it has any. */
static void visit_group(Walk *walk, const GroupCells *group, unsigned open)
{
    for (size_t root = group->first_node; root < group[1].first_node; root = walk->tree->nodes[root].next)
        visit(walk, root, open);
}

/* The axes on which the box leaves out some of the data; false if it leaves out all. */
static bool find_open_axes(const Tree *tree, const Box *box, unsigned *open)
{
    *open = 0;
    EACH_AXIS (a, box->constrained) {
        Overlap found = overlap(&box->sets[a], &tree->extents[a]);

        if (found == OUTSIDE)
            return false;
        if (found != INSIDE)
            *open |= 1U << a;
    }
    return true;
}

static Tally tally_whole_groups(const Tree *tree, const Question *question)
{
    Tally tally = empty_tally();

    for (size_t g = 0; g < question_group_count(question, tree); g++)
        quantity_add_exact(&tally.count, question_group(question, tree, g)->count);
    return tally;
}

static AxisQuestion ask_axis(const Host *host, const Tree *tree, const Box *box, int a)
{
    AxisQuestion axis = {.histogram = &tree->histograms[a], .set = &box->sets[a]};

    if (has_histograms(tree))
        axis.cuts = histogram_cuts(host, axis.histogram, tree->shape.codings[a], axis.set);
    return axis;
}

static Tally tally_one_histogram(const Host *host, const Tree *tree, const Question *question, int a)
{
    AxisQuestion axis = ask_axis(host, tree, question->box, a);

    return histogram_tally(axis.histogram, tree->shape.codings[a], axis.set, axis.cuts, question->centre);
}

/* The d of error_model.h, for a box on these axes. */
static double worst_dependence(const Tuning *tuning, unsigned axes)
{
    uint8_t worst = 0;

    EACH_AXIS (b, axes)
        for (unsigned earlier = axes & ((1U << b) - 1); earlier != 0; earlier &= earlier - 1) {
            uint8_t dependence = tuning->dependence[pair_index(__builtin_ctz(earlier), b)];
            worst = KDE_MAX(worst, dependence);
        }
    return (double)worst / FULL_DEPENDENCE;
}

static void apply_error_model(const Tuning *tuning, const ErrorTerms *terms, unsigned axes, bool cautious,
                              Quantity *quantity)
{
    quantity->variance = error_variance(terms, tuning);
    if (cautious)
        quantity->coherent = worst_dependence(tuning, axes) * terms->coherent;
}

static void spend_effort(const Host *host, const Walk *walk)
{
    /* A whole tree is exact, so its work is not thrown away. */
    if (host->effort == NULL || walk->tree->kind == TREE_WHOLE)
        return;
    *host->effort -= EFFORT_A_WALK + EFFORT_A_NODE * (double)walk->nodes + EFFORT_A_CUT * (double)walk->cuts;
}

static Tally tally_by_walking(const Host *host, const Tree *tree, const Question *question, unsigned open,
                              ErrorTerms *terms)
{
    size_t groups = question_group_count(question, tree);
    unsigned used = open | axis_mask(question->sum_axis);
    Walk walk = {.tree = tree,
                 .backend = backend_for_cpu(host),
                 .one_axis_of_groups = groups < tree->group_count && !several_axes(open),
                 .sum_axis = question->sum_axis,
                 .centre = question->centre,
                 .tally = empty_tally()};

    EACH_AXIS (a, used)
        walk.axes[a] = ask_axis(host, tree, question->box, a);
    for (size_t g = 0; g < groups; g++)
        visit_group(&walk, question_group(question, tree, g), open);
    spend_effort(host, &walk);

    ErrorTerms count_terms = {
        .chance = walk.count.chance, .clustered = walk.count.clustered, .coherent = walk.count.coherent};
    walk.tally.count =
        (Quantity){.value = walk.count.value, .least = walk.count.least, .most = walk.count.most};
    apply_error_model(&tree->tuning, &count_terms, open, question->cautious, &walk.tally.count);
    if (question->sum_axis != NO_AXIS)
        apply_error_model(&tree->tuning, &walk.sum_terms, used, question->cautious, &walk.tally.sum);
    if (terms != NULL)
        *terms = count_terms;
    return walk.tally;
}

Tally tally_cells(const Host *host, const Tree *tree, const Question *question, ErrorTerms *terms)
{
    size_t groups = question_group_count(question, tree);
    unsigned open;

    if (groups == 0 || !find_open_axes(tree, question->box, &open))
        return empty_tally();

    unsigned used = open | axis_mask(question->sum_axis);
    if (used == 0)
        return tally_whole_groups(tree, question);
    if (has_histograms(tree) && !several_axes(used) && groups == tree->group_count)
        return tally_one_histogram(host, tree, question, __builtin_ctz(used));
    return tally_by_walking(host, tree, question, open, terms);
}
