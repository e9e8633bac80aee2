/*
 * Answers a box from the cells: exact totals where it covers them, and the kernels' mass where it cuts
 * them.
 */
#include "synopsis/tree/tree_walk.h"

#include "backend/backends.h"
#include "synopsis/tree/cell_axis.h"

/* Measured, in a host's units of effort. */
#define EFFORT_A_WALK 12
#define EFFORT_A_NODE 0.1
#define EFFORT_A_CUT 0.7

typedef struct Walk {
    const Tree *tree;
    const Backend *backend;
    AxisQuestion axes[KDE_MAX_DIMS];
    bool one_axis_of_groups; /* the box cuts a single axis, and leaves out some groups */
    int sum_axis;
    Real centre;
    double count, count_least, count_most;
    Tally tally;
    double count_chance, count_clustered, count_coherent;
    ErrorTerms sum_terms;
    size_t nodes, cuts; /* the work done */
} Walk;

typedef enum {
    OUTSIDE,
    CUT,
    FINITE_INSIDE, /* only special values are left out */
    INSIDE
} Overlap;

/* Gaussian kernels on the strata, reflected at the cell's ends: every row and column adds up to one. */
static const double *smoothing_matrix(int level)
{
    static double matrices[SMOOTHING_LEVELS][CELL_POINTS * CELL_POINTS];

    level = KDE_CLAMP(level + SMOOTHING_LEVELS - 1, 0, SMOOTHING_LEVELS - 1);
    double *matrix = matrices[level];
    if (matrix[0] > 0)
        return matrix;
    double width = CELL_POINTS * exp2((level + 1 - SMOOTHING_LEVELS) / 2.0), wrapped[2 * CELL_POINTS] = {0},
           total = 0;
    for (int lag = -8 * CELL_POINTS; lag < 8 * CELL_POINTS; lag++) {
        double weight = level == SMOOTHING_LEVELS - 1 ? 1 : exp(-lag * lag / (2 * width * width));
        wrapped[(lag + 8 * CELL_POINTS) % (2 * CELL_POINTS)] += weight;
        total += weight;
    }
    for (int a = 0; a < CELL_POINTS; a++)
        for (int b = 0; b < CELL_POINTS; b++)
            matrix[a * CELL_POINTS + b] = (wrapped[a > b ? a - b : b - a] + wrapped[a + b + 1]) / total;
    return matrix;
}

static inline Overlap overlap(const ValueSet *set, const Extent *extent)
{
    bool none = true, all = true;

    if (extent->low <= extent->high) {
        size_t range = set->count == 1 ? set->ranges[0].high < extent->low : set_seek(set, extent->low);
        none = range == set->count || set->ranges[range].low > extent->high;
        all = !none && set->ranges[range].low <= extent->low && set->ranges[range].high >= extent->high;
    }
    if ((extent->specials & set->specials) == 0)
        return none ? OUTSIDE : !all ? CUT : extent->specials != 0 ? FINITE_INSIDE : INSIDE;
    return all && (extent->specials & ~set->specials) == 0 ? INSIDE : CUT;
}

static void add_exact(Walk *walk, double rows, Real sum, int64_t low, int64_t high)
{
    walk->count += rows;
    walk->count_least += rows;
    walk->count_most += rows;
    if (walk->sum_axis != NO_AXIS) {
        Coding coding = walk->tree->shape.codings[walk->sum_axis];
        quantity_add_exact(&walk->tally.sum, sum - rows * walk->centre);
        tally_reach(&walk->tally, raw_value(coding, low), raw_value(coding, high));
    }
}

static void add_rows(Walk *walk, const TreeNode *node, unsigned cut)
{
    int axis = KDE_MAX(walk->sum_axis, 0);

    for (size_t i = node->first; i < (size_t)node->first + node->rows; i++) {
        const Row *row = row_at(&walk->tree->rows, i);
        bool inside = true;
        EACH_AXIS (a, cut)
            inside = inside && set_holds(walk->axes[a].set, row, a);
        if (inside)
            add_exact(walk, 1, raw_value(walk->tree->shape.codings[axis], row->keys[axis]), row->keys[axis],
                      row->keys[axis]);
    }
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
    int axis_count, sum_place;
    CutAxis axes[KDE_MAX_DIMS];
    AxisShare summed;
} CutCell;

static CutAxis *add_cut_axis(const Walk *walk, CutCell *cut_cell, int axis)
{
    CutAxis *cut = &cut_cell->axes[cut_cell->axis_count++];
    const CellAxis *cell_axis = &cut_cell->cell_axes[axis];

    *cut = (CutAxis){.smoothing =
                         smoothing_matrix(cell_axis->width_level + walk->tree->tuning.width_shift[axis]),
                     .ranks = cell_axis->kernel_strata};
    return cut;
}

/*
 * Each cut axis a takes a share p_a of the cell's n rows, read from its histogram. Whatever the dependence,
 * the rows taken lie within the Frechet bounds, n - sum (n - n_a) and min n_a. The estimate is the kernels'
 * mass in the box, or n P with P = product p_a where the cell has no kernels.
 *
 * A row is in the box with variance P (1 - P). The histograms fix each axis's main effect, which explains
 * sum p_a (1 - p_a) (P / p_a)^2 of it. The rest is the interaction v_c of tally.h. Both sums are built up
 * one axis at a time, so that no share divides.
 */
static void measure_cut_cell(const Walk *walk, CutCell *cut_cell, const Extent *extents, unsigned cut)
{
    double rows = cut_cell->cell->count, independent = 1, main_effects = 0;
    bool kernels = cut_cell->cell->has_kernels &&
                   ((cut & (cut - 1)) != 0 || (walk->sum_axis != NO_AXIS && cut != 1U << walk->sum_axis));

    cut_cell->least = cut_cell->most = rows;
    cut_cell->histogram_variance = 0;
    cut_cell->axis_count = 0;
    cut_cell->sum_place = NO_AXIS;
    EACH_AXIS (a, cut) {
        double *strata = kernels ? add_cut_axis(walk, cut_cell, a)->strata : NULL;
        AxisShare share = cell_axis_share(&cut_cell->cell_axes[a], rows, &walk->axes[a], &extents[a],
                                          a == walk->sum_axis, strata);
        double fraction = share.rows / rows;
        if (walk->one_axis_of_groups)
            share.variance *= 1 + walk->tree->tuning.group_excess[a];
        if (a == walk->sum_axis) {
            cut_cell->summed = share;
            cut_cell->sum_place = cut_cell->axis_count - 1;
        }
        cut_cell->least -= rows - share.least;
        cut_cell->most = KDE_MIN(cut_cell->most, share.most);
        cut_cell->histogram_variance = cut_cell->histogram_variance * fraction + share.variance * independent;
        main_effects =
            main_effects * fraction * fraction + independent * independent * fraction * (1 - fraction);
        independent *= fraction;
    }
    cut_cell->least = KDE_MAX(cut_cell->least, 0);
    cut_cell->interaction =
        (cut & (cut - 1)) != 0 ? KDE_MAX(independent * (1 - independent) - main_effects, 0) : 0;
    cut_cell->modelled_rows =
        rows * (cut_cell->axis_count > 1 ? walk->backend->cell_mass(cut_cell->axes, cut_cell->axis_count)
                                         : independent);
    cut_cell->rows = KDE_CLAMP(cut_cell->modelled_rows, cut_cell->least, cut_cell->most);
}

/* How far the other axes' cuts move the mean of the summed one, in widths of the cell. */
static double kernel_shift(const Walk *walk, CutCell *cut_cell)
{
    const float *offsets = cut_cell->cell_axes[walk->sum_axis].stratum_offsets;
    bool uncut = cut_cell->sum_place == NO_AXIS;
    CutAxis *axis =
        uncut ? add_cut_axis(walk, cut_cell, walk->sum_axis) : &cut_cell->axes[cut_cell->sum_place];
    double taken = 0, alone = 0;

    for (int stratum = 0; stratum < CELL_POINTS; stratum++) {
        double share = uncut ? 1 : axis->strata[stratum];
        taken += share;
        alone += axis->strata[stratum] = share * offsets[stratum];
    }
    return taken > 0 ? walk->backend->cell_mass(cut_cell->axes, cut_cell->axis_count) *
                               cut_cell->cell->count / cut_cell->modelled_rows -
                           alone / taken
                     : 0;
}

/*
 * The cell adds (rows taken) * m, where m is their mean less the centre. With s^2 the variance of the
 * summed values, a share t of the cell taken, and a share k of the summed axis's rows kept by the other cuts,
 * a row's unexplained variance is  v m^2 + t (1 - k) s^2:  how many rows are taken, and which ones.
 */
static void add_cut_cell_sum(Walk *walk, CutCell *cut_cell, const Extent *extent, unsigned cut)
{
    const CellAxis *cell_axis = &cut_cell->cell_axes[walk->sum_axis];
    const ValueSet *set = walk->axes[walk->sum_axis].set;
    Coding coding = walk->tree->shape.codings[walk->sum_axis];
    Real low = raw_value(coding, KDE_MAX(extent->low, set->ranges[0].low));
    Real high = raw_value(coding, KDE_MIN(extent->high, set->ranges[set->count - 1].high));
    Real width = raw_distance(coding, extent->low, extent->high);
    double rows = cut_cell->cell->count;

    if (!(cut & 1U << walk->sum_axis))
        cut_cell->summed = (AxisShare){.rows = rows, .sum = cell_axis->sum};
    Real mean = cut_cell->summed.rows > 0 ? cut_cell->summed.sum / cut_cell->summed.rows : low;
    if (cut_cell->axis_count > 0 && cut_cell->modelled_rows > 0)
        mean += width * kernel_shift(walk, cut_cell);
    mean = KDE_CLAMP(mean, low, high) - walk->centre;
    walk->tally.sum.value += cut_cell->rows * mean;
    quantity_add_bounds(&walk->tally.sum, cut_cell->least, cut_cell->most, low - walk->centre,
                        high - walk->centre);
    tally_reach(&walk->tally, low, high);

    /* Which of the summed axis's rows the other cuts take is one more interaction. */
    Real spread = KDE_MIN(cell_axis->spread * width, high - low), scatter = spread * spread;
    double taken = cut_cell->rows / rows,
           kept = cut_cell->summed.rows > 0 ? cut_cell->rows / cut_cell->summed.rows : 0;
    Real interaction = cut_cell->interaction * mean * mean + taken * KDE_MAX(1 - kept, 0) * scatter;
    /* The exact sum ties the bins' means together, but not one by one. */
    Real blur = cell_axis->bin_spread * width;
    Real of_means = blur * blur * cut_cell->rows * (1 - cut_cell->summed.rows / rows) *
                    KDE_MIN(cell_axis->dispersion, rows);
    walk->sum_terms.chance += cut_cell->histogram_variance * (mean * mean + 2 * scatter) +
                              rows * interaction + KDE_MAX(of_means, 0);
    walk->sum_terms.clustered += rows * rows * interaction;
    walk->sum_terms.coherent += rows * sqrtl(interaction);
}

/* Each is measured on its own, as the days of a week are in a long cell. */
static size_t ranges_across(const ValueSet *set, const Extent *extent)
{
    if (set->count <= 1 || extent->low > extent->high)
        return 1;
    return 1 + set_seek(set, extent->high) - set_seek(set, extent->low);
}

static void add_cell(Walk *walk, size_t cell, const Extent *extents, unsigned cut)
{
    CutCell cut_cell;

    cut_cell.cell = &walk->tree->cells[cell];
    cut_cell.cell_axes = &walk->tree->cell_axes[cell * walk->tree->shape.dims];
    EACH_AXIS (a, cut | (walk->sum_axis != NO_AXIS ? 1U << walk->sum_axis : 0))
        if (cut_cell.cell_axes[a].dispersion == 0)
            cell_axis_derive(&walk->tree->cell_axes[cell * walk->tree->shape.dims + a],
                             &walk->tree->histograms[a], walk->tree->shape.codings[a],
                             !walk->tree->predates_bin_ends);
    measure_cut_cell(walk, &cut_cell, extents, cut);
    walk->cuts += walk->sum_axis != NO_AXIS;
    EACH_AXIS (a, cut)
        walk->cuts += ranges_across(walk->axes[a].set, &extents[a]);
    if (cut_cell.most <= 0)
        return;
    double rows = cut_cell.cell->count;
    walk->count += cut_cell.rows;
    walk->count_least += cut_cell.least;
    walk->count_most += cut_cell.most;
    walk->count_chance += cut_cell.histogram_variance + rows * cut_cell.interaction;
    if (cut_cell.interaction > 0) {
        walk->count_clustered += rows * rows * cut_cell.interaction;
        walk->count_coherent += rows * sqrt(cut_cell.interaction);
    }
    if (walk->sum_axis != NO_AXIS)
        add_cut_cell_sum(walk, &cut_cell, &extents[walk->sum_axis], cut);
}

/* `open` has the axes on which the box does not yet cover the node's parent. */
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
        cut |= (unsigned)(found != INSIDE) << a;
        finite_only |= (unsigned)(found == FINITE_INSIDE) << a;
    }
    int axis = walk->sum_axis != NO_AXIS ? walk->sum_axis : __builtin_ctz(cut | 1U << (tree->shape.dims - 1));
    if (cut == 0 && walk->sum_axis == NO_AXIS) {
        add_exact(walk, node->count, 0, 0, 0);
    } else if (cut == (finite_only & 1U << axis)) {
        const NodeTotal *total = &tree->node_totals[index * tree->shape.dims + axis];
        add_exact(walk, total->finite, total->sum, extents[axis].low, extents[axis].high);
    } else if (node->is_cell) {
        add_cell(walk, node->first, extents, cut);
    } else if (node->rows > 0) {
        add_rows(walk, node, cut);
    } else {
        visit(walk, index + 1, cut);
        visit(walk, tree->nodes[index + 1].next, cut);
    }
}

/* The axes on which the box leaves out some of the data; false if it leaves out all. */
static bool find_open_axes(const Tree *tree, const Box *box, unsigned *open)
{
    *open = 0;
    EACH_AXIS (a, box->constrained) {
        Overlap found = overlap(&box->sets[a], &tree->extents[a]);
        if (found == OUTSIDE)
            return false;
        *open |= (unsigned)(found != INSIDE) << a;
    }
    return true;
}

static double worst_dependence(const Tree *tree, unsigned axes)
{
    uint8_t worst = 0;

    for (int b = 0; b < tree->shape.dims; b++)
        for (int a = 0; a < b; a++)
            if (has_both_axes(axes, a, b))
                worst = KDE_MAX(worst, tree->tuning.dependence[pair_index(a, b)]);
    return (double)worst / FULL_DEPENDENCE;
}

Tally tally_cells(const Host *host, const Tree *tree, const Question *question, ErrorTerms *terms)
{
    const Box *box = question->box;
    size_t groups = question->groups != NULL ? question->group_count : tree->group_count;
    Tally tally = empty_tally();
    unsigned open;

    if (groups == 0 || !find_open_axes(tree, box, &open))
        return tally;
    unsigned used = open | (question->sum_axis != NO_AXIS ? 1U << question->sum_axis : 0);
    if (used == 0) {
        for (size_t g = 0; g < groups; g++)
            quantity_add_exact(&tally.count,
                               tree->groups[question->groups != NULL ? question->groups[g] : g].count);
        return tally;
    }

    Walk walk = {.tree = tree,
                 .backend = backend_for_cpu(host),
                 .one_axis_of_groups = groups < tree->group_count && (open & (open - 1)) == 0,
                 .sum_axis = question->sum_axis,
                 .centre = question->centre,
                 .tally = tally};
    EACH_AXIS (a, used) {
        const Histogram *histogram = &tree->histograms[a];
        Coding coding = tree->shape.codings[a];
        walk.axes[a] = (AxisQuestion){
            histogram, &box->sets[a],
            has_histograms(tree) ? histogram_cuts(host, histogram, coding, &box->sets[a]) : NULL};
        if (has_histograms(tree) && used == 1U << a && groups == tree->group_count)
            return histogram_tally(histogram, coding, &box->sets[a], walk.axes[a].cuts, question->centre);
    }
    for (size_t g = 0; g < groups; g++) {
        const GroupCells *group = &tree->groups[question->groups != NULL ? question->groups[g] : g];
        for (size_t root = group->first_node; root < group[1].first_node; root = tree->nodes[root].next)
            visit(&walk, root, open);
    }

    /* A whole tree is exact, so its work is not thrown away. */
    if (host->effort != NULL && tree->kind != TREE_WHOLE)
        *host->effort -=
            EFFORT_A_WALK + EFFORT_A_NODE * (double)walk.nodes + EFFORT_A_CUT * (double)walk.cuts;
    ErrorTerms count_terms = {walk.count_chance, walk.count_clustered, walk.count_coherent};
    walk.tally.count = (Quantity){
        walk.count, walk.count_least, walk.count_most, error_variance(&count_terms, &tree->tuning), 0, 0};
    walk.tally.sum.variance = error_variance(&walk.sum_terms, &tree->tuning);
    if (question->cautious) {
        walk.tally.count.coherent = worst_dependence(tree, open) * count_terms.coherent;
        walk.tally.sum.coherent = worst_dependence(tree, used) * walk.sum_terms.coherent;
    }
    if (terms != NULL)
        *terms = count_terms;
    return walk.tally;
}
