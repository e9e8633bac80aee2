#include "synopsis/tree/tree_tuning.h"

#include <stdlib.h>

#include "synopsis/tree/tree_dependence.h"
#include "synopsis/tree/tree_walk.h"

/* The search for the kernels' widths walks its boxes at every step, so it uses only so many. */
#define WIDTH_TRIALS 64
/* It starts with kernels that are a quarter of their cells wide. */
#define STARTING_LEVEL (-2 * LEVELS_PER_DOUBLING)
/* It doubles or halves them so often at the most: on all axes together, and then on each alone. */
#define MAX_COMMON_STEPS 6
#define MAX_AXIS_STEPS 3

/* The deviations of a 95% interval are made to cover this share of the boxes, a little over their promise. */
#define DEVIATIONS 1.96
#define COVERAGE 0.96
/* A true count is whole, so this much of an error is put down to rounding. */
#define ROUNDING_ERROR 0.5
/* Empirical limits on what is fitted. The least keeps lucky boxes from shrinking intervals far. */
#define MIN_DEVIATION_SCALE 0.7
#define MAX_DEVIATION_SCALE 1e3
#define MAX_GROUP_EXCESS 15

/* A training box as a question, with what the tree last made of it. */
typedef struct Trial {
    Box box;
    uint32_t group;
    Question question; /* points to those two */
    double truth, error;
    ErrorTerms terms;
} Trial;

static bool is_of_one_group(const Trial *trial)
{
    return trial->question.groups != NULL;
}

/* Errors grow about as the root of the count, so dividing by this lets small and large boxes weigh alike. */
static double error_unit(const Trial *trial)
{
    return sqrt(trial->truth + 1);
}

static ValueSet set_of_side(const Host *host, const HistogramPlan *axis, TrainingSide side)
{
    int shift = training_shift(axis);
    size_t first_code = (size_t)side.low << shift;
    size_t last_code = (((size_t)side.high + 1) << shift) - 1;
    int64_t low = first_code > 0 ? axis->edges[first_code - 1] + 1 : INT64_MIN;
    int64_t high = last_code < axis->edge_count ? axis->edges[last_code] : INT64_MAX;

    return set_of_range(host, low, high);
}

static void prepare_trial(const Host *host, const TreeLayout *layout, const TrainingBox *box,
                          const uint32_t *group_of_label, Trial *trial)
{
    for (int s = 0; s < box->axis_count; s++) {
        TrainingSide side = box->sides[s];
        box_restrict(host, &trial->box, side.axis, set_of_side(host, &layout->axes[side.axis], side));
    }

    trial->question = (Question){.box = &trial->box, .sum_axis = NO_AXIS};
    if (box->group != ALL_GROUPS) {
        trial->group = group_of_label[box->group];
        trial->question.groups = &trial->group;
        trial->question.group_count = 1;
    }
}

static KdeStatus run_trial(const Host *host, const Tree *tree, Trial *trial)
{
    Tally tally = tally_cells(host, tree, &trial->question, &trial->terms);

    trial->error = fabs((double)tally.count.value - trial->truth);
    return kde_poll(host);
}

/* A search for the width of the kernels on some axes. */
typedef struct WidthSearch {
    const Host *host;
    Tree *tree;
    Trial *trials;
    size_t count;
    unsigned axes;
    int most_steps;
} WidthSearch;

/* The total error of the trials that bound any of the axes. */
static KdeStatus measure_loss(const WidthSearch *search, double *loss)
{
    *loss = 0;
    for (size_t t = 0; t < search->count; t++) {
        Trial *trial = &search->trials[t];

        if ((trial->box.constrained & search->axes) == 0)
            continue;
        KDE_TRY(run_trial(search->host, search->tree, trial));
        *loss += trial->error / error_unit(trial);
    }
    return KDE_OK;
}

static void shift_widths(const WidthSearch *search, int levels)
{
    EACH_AXIS (a, search->axes)
        search->tree->tuning.width_shift[a] += levels;
}

/* Shifts the widths by so many levels for as long as that lowers the loss, which is `best` on entry. */
static KdeStatus shift_while_better(const WidthSearch *search, int levels, double best, bool *improved)
{
    *improved = false;
    for (int step = 0; step < search->most_steps; step++) {
        double loss;

        shift_widths(search, levels);
        KDE_TRY(measure_loss(search, &loss));
        if (loss >= best) {
            shift_widths(search, -levels);
            break;
        }
        best = loss;
        *improved = true;
    }
    return KDE_OK;
}

/* Halves the kernels for as long as that helps. If it does not, doubles them. */
static KdeStatus search_width(const WidthSearch *search)
{
    double loss;
    bool improved;

    KDE_TRY(measure_loss(search, &loss));
    KDE_TRY(shift_while_better(search, -LEVELS_PER_DOUBLING, loss, &improved));
    if (improved)
        return KDE_OK;
    return shift_while_better(search, LEVELS_PER_DOUBLING, loss, &improved);
}

/*
 * The shift that brings the axis's median kernel to STARTING_LEVEL. Far from there all kernels are points, or
 * all cover their cells, and the loss is flat. Cells of no width have the highest level, and are left out.
 */
static int starting_shift(const Tree *tree, int a)
{
    size_t cells_at[2 * MAX_WIDTH_LEVEL + 1] = {0};
    size_t total = 0;

    for (size_t c = 0; c < tree->cell_count; c++) {
        int level = (int)tree->cell_axes[c * tree->shape.dims + a].width_level;

        if (tree->cells[c].has_kernels && level < MAX_WIDTH_LEVEL) {
            cells_at[level + MAX_WIDTH_LEVEL]++;
            total++;
        }
    }
    if (total == 0)
        return 0;

    int median = -MAX_WIDTH_LEVEL;
    size_t passed = cells_at[0];
    while (passed < (total + 1) / 2) {
        median++;
        passed += cells_at[median + MAX_WIDTH_LEVEL];
    }
    return STARTING_LEVEL - median;
}

static KdeStatus fit_widths(const Host *host, Tree *tree, Trial *trials, size_t count)
{
    int dims = tree->shape.dims;
    WidthSearch search = {.host = host,
                          .tree = tree,
                          .trials = trials,
                          .count = KDE_MIN(count, WIDTH_TRIALS),
                          .axes = (1U << dims) - 1,
                          .most_steps = MAX_COMMON_STEPS};

    for (int a = 0; a < dims; a++)
        tree->tuning.width_shift[a] = starting_shift(tree, a);
    KDE_TRY(search_width(&search));

    search.most_steps = MAX_AXIS_STEPS;
    for (int a = 0; a < dims; a++) {
        search.axes = 1U << a;
        KDE_TRY(search_width(&search));
    }
    return KDE_OK;
}

/* The errors of some trials, each over its modelled deviation. */
typedef struct Ratios {
    size_t count;
    double items[TRAINING_BOXES];
} Ratios;

static int compare_doubles(const void *a, const void *b)
{
    double one = *(const double *)a, other = *(const double *)b;

    return (one > other) - (one < other);
}

/*
 * Multiplying deviations by the COVERAGE quantile of the ratios, over DEVIATIONS, makes the intervals cover
 * that share of the trials, as in split conformal prediction. With no ratios it is 0.
 */
static double covering_scale(Ratios *ratios)
{
    if (ratios->count == 0)
        return 0;
    qsort(ratios->items, ratios->count, sizeof(double), compare_doubles);

    double quantile = ratios->items[(size_t)(COVERAGE * (double)ratios->count)];
    return KDE_CLAMP(quantile / DEVIATIONS, MIN_DEVIATION_SCALE, MAX_DEVIATION_SCALE);
}

/*
 * Scales the variance so that it covers enough trials, and returns the total relative width of their
 * intervals. Trials of one group and of all must each be covered, or the easier kind would hide the other's
 * misses.
 */
static double fit_scale(const Trial *trials, size_t count, Tuning *tuning)
{
    Ratios of_one_group = {0}, of_all_groups = {0};
    double width = 0;

    tuning->variance_scale = 1;
    for (const Trial *trial = trials; trial < trials + count; trial++) {
        Ratios *ratios = is_of_one_group(trial) ? &of_one_group : &of_all_groups;
        double deviation = sqrt((double)error_variance(&trial->terms, tuning));

        if (deviation > 0)
            ratios->items[ratios->count++] = fmax(trial->error - ROUNDING_ERROR, 0) / deviation;
        width += deviation / error_unit(trial);
    }

    double scale = fmax(covering_scale(&of_all_groups), covering_scale(&of_one_group));
    if (scale == 0)
        scale = 1;
    tuning->variance_scale = scale * scale;
    return width * scale;
}

/* Tries a and b of error_model.h on a grid, each pair scaled to cover, and takes the narrowest intervals. */
static void fit_intervals(const Trial *trials, size_t count, Tuning *tuning)
{
    static const double shares[] = {0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1};
    const size_t choices = sizeof shares / sizeof *shares;
    double narrowest = HUGE_VAL;

    for (size_t a = 0; a < choices; a++)
        for (size_t b = 0; b < choices; b++) {
            Tuning candidate = *tuning;

            candidate.clustered_share = shares[a];
            candidate.coherent_share = shares[b];
            double width = fit_scale(trials, count, &candidate);
            if (width < narrowest) {
                narrowest = width;
                *tuning = candidate;
            }
        }
}

/*
 * A group can be far lumpier on one axis than on the others, as an airport's flights are in distance. One
 * scale for all would then cover too few of the ranges on that axis. So those get a scale of their own, and
 * what it has beyond the common one is kept.
 */
static void fit_group_excess(const Host *host, const Trial *trials, size_t count, int dims, Tuning *tuning)
{
    Trial *of_axis = KDE_NEW(host, Trial, count);

    for (int a = 0; a < dims; a++) {
        size_t found = 0;

        for (const Trial *trial = trials; trial < trials + count; trial++)
            if (is_of_one_group(trial) && trial->box.constrained == 1U << a && trial->terms.chance > 0)
                of_axis[found++] = *trial;
        if (found == 0)
            continue;

        Tuning own = *tuning;
        fit_scale(of_axis, found, &own);
        tuning->group_excess[a] =
            KDE_CLAMP(own.variance_scale / tuning->variance_scale - 1, 0, MAX_GROUP_EXCESS);
    }
}

static void fit_dependence(const Host *host, const Trial *trials, size_t count, Tuning *tuning)
{
    KnownError *errors = KDE_NEW(host, KnownError, count);
    size_t found = 0;

    for (const Trial *trial = trials; trial < trials + count; trial++)
        if (!is_of_one_group(trial))
            errors[found++] =
                (KnownError){.axes = trial->box.constrained, .error = trial->error, .terms = trial->terms};
    raise_dependence(tuning, errors, found);
}

KdeStatus tree_tune(const Host *host, Tree *tree, const TreeLayout *layout, const uint64_t *training_rows,
                    const uint32_t *group_of_label)
{
    size_t count = layout->training_count;
    Trial *trials = KDE_NEW(host, Trial, count);

    for (size_t t = 0; t < count; t++) {
        prepare_trial(host, layout, &layout->training_boxes[t], group_of_label, &trials[t]);
        trials[t].truth = (double)training_rows[t];
    }

    /* With one axis there are no kernels. */
    if (tree->shape.dims > 1)
        KDE_TRY(fit_widths(host, tree, trials, count));
    for (size_t t = 0; t < count; t++)
        KDE_TRY(run_trial(host, tree, &trials[t]));

    fit_intervals(trials, count, &tree->tuning);
    fit_group_excess(host, trials, count, tree->shape.dims, &tree->tuning);
    fit_dependence(host, trials, count, &tree->tuning);
    return KDE_OK;
}
