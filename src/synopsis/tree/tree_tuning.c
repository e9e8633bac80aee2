/*
 * Fits a synopsis to its training boxes, whose exact counts the scan found: first how far to shrink the
 * kernels on each axis, and then how wide the intervals must be.
 */
#include <stdlib.h>

#include "synopsis/tree/tree_dependence.h"
#include "synopsis/tree/tree_tuning.h"
#include "synopsis/tree/tree_walk.h"

#define SHRINK_BOXES 64
/* Intervals of 1.96 deviations are made to cover this share of the training boxes, a little over their
 * promise. */
#define COVERAGE 0.96
#define DEVIATIONS 1.96
#define MAX_GROUP_EXCESS 15

typedef struct Trial {
    Box box;
    uint32_t group;
    Question question;
    double truth, error;
    ErrorTerms terms;
} Trial;

static void prepare_trial(const Host *host, const TreeLayout *layout, const TrainingBox *training_box,
                          const uint32_t *group_of_label, Trial *trial)
{
    for (int s = 0; s < training_box->axis_count; s++) {
        const HistogramPlan *axis = &layout->axes[training_box->sides[s].axis];
        size_t first = (size_t)training_box->sides[s].low << training_shift(axis),
               last = (((size_t)training_box->sides[s].high + 1) << training_shift(axis)) - 1;
        box_restrict(host, &trial->box, training_box->sides[s].axis,
                     set_of_range(host, first > 0 ? axis->edges[first - 1] + 1 : INT64_MIN,
                                  last < axis->edge_count ? axis->edges[last] : INT64_MAX));
    }
    trial->group = training_box->group != ALL_GROUPS ? group_of_label[training_box->group] : 0;
    trial->question = (Question){.box = &trial->box,
                                 .groups = training_box->group != ALL_GROUPS ? &trial->group : NULL,
                                 .group_count = 1,
                                 .sum_axis = NO_AXIS};
}

/* The loss over the trials that involve any of the axes: errors relative to the root of the count. */
static KdeStatus run_trials(const Host *host, const Tree *tree, Trial *trials, size_t count, unsigned axes,
                            double *loss)
{
    *loss = 0;
    for (Trial *trial = trials; trial < trials + count; trial++) {
        if ((trial->box.constrained & axes) == 0)
            continue;
        trial->error =
            fabs((double)tally_cells(host, tree, &trial->question, &trial->terms).count.value - trial->truth);
        *loss += trial->error / sqrt(trial->truth + 1);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}

static void shift_shrink(Tree *tree, unsigned axes, int levels)
{
    EACH_AXIS (a, axes)
        tree->tuning.width_shift[a] += levels;
}

/* Doubles or halves the kernels on some axes for as long as that helps. */
static KdeStatus descend(const Host *host, Tree *tree, Trial *trials, size_t count, unsigned axes, int levels,
                         int most_steps)
{
    double best, loss;

    KDE_TRY(run_trials(host, tree, trials, count, axes, &best));
    for (int direction = -1, steps = 0; direction <= 1 && steps == 0; direction += 2)
        for (; steps < most_steps; steps++) {
            shift_shrink(tree, axes, direction * levels);
            KDE_TRY(run_trials(host, tree, trials, count, axes, &loss));
            if (loss >= best) {
                shift_shrink(tree, axes, -direction * levels);
                break;
            }
            best = loss;
        }
    return KDE_OK;
}

/*
 * Starts each axis where its typical kernel is a quarter of its cell wide; far from there, the loss is
 * flat.
 */
static void centre_shrink(Tree *tree)
{
    for (int a = 0; a < tree->shape.dims; a++) {
        size_t cells_at[2 * MAX_WIDTH_LEVEL + 1] = {0}, total = 0, passed = 0;
        int level = 0;
        for (size_t c = 0; c < tree->cell_count; c++) {
            int own = (int)tree->cell_axes[c * tree->shape.dims + a].width_level;
            if (tree->cells[c].has_kernels && own < MAX_WIDTH_LEVEL) {
                cells_at[own + MAX_WIDTH_LEVEL]++;
                total++;
            }
        }
        while ((passed += cells_at[level]) < (total + 1) / 2)
            level++;
        tree->tuning.width_shift[a] = total > 0 ? MAX_WIDTH_LEVEL - level - 4 : 0;
    }
}

static int compare_doubles(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/*
 * A trial's ratio is its error over its modelled deviation. Multiplying deviations by the COVERAGE quantile
 * of the ratios, over 1.96, makes the intervals cover that share of the trials, as in split conformal
 * prediction. The floor keeps a lucky set of training boxes from shrinking them far below the model.
 */
static double covering_scale(double *ratios, size_t count)
{
    qsort(ratios, count, sizeof(double), compare_doubles);
    return count > 0 ? KDE_CLAMP(ratios[(size_t)(COVERAGE * (double)count)] / DEVIATIONS, 0.7, 1e3) : 0;
}

/*
 * Scales the variance so that it covers enough trials, and returns the intervals' mean relative width. Trials
 * of one group and of all must each be covered, or the easier kind would hide the other's misses.
 */
static double fit_scale(const Trial *trials, size_t count, Tuning *tuning)
{
    double ratios[2][TRAINING_BOXES], width = 0;
    size_t uncertain[2] = {0};

    tuning->variance_scale = 1;
    for (const Trial *trial = trials; trial < trials + count; trial++) {
        double deviation = sqrt((double)error_variance(&trial->terms, tuning));
        bool one_group = trial->question.groups != NULL;
        if (deviation > 0)
            ratios[one_group][uncertain[one_group]++] = fmax(trial->error - 0.5, 0) / deviation;
        width += deviation / sqrt(trial->truth + 1);
    }
    double scale = fmax(covering_scale(ratios[0], uncertain[0]), covering_scale(ratios[1], uncertain[1]));
    scale = scale > 0 ? scale : 1;
    tuning->variance_scale = scale * scale;
    return width * scale;
}

/* Of the shares a and b (tally.h) on a grid, each scaled to cover, takes the pair with the narrowest
 * intervals. */
static void fit_intervals(const Trial *trials, size_t count, Tuning *tuning)
{
    static const double shares[] = {0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1};
    const size_t choices = sizeof shares / sizeof *shares;
    double narrowest = HUGE_VAL;

    for (size_t k = 0; k < choices * choices; k++) {
        Tuning candidate = *tuning;
        candidate.clustered_share = shares[k / choices];
        candidate.coherent_share = shares[k % choices];
        double width = fit_scale(trials, count, &candidate);
        if (width < narrowest) {
            narrowest = width;
            *tuning = candidate;
        }
    }
}

/*
 * A group can be far lumpier on one axis than on the others, as an airport's flights are in distance. One
 * scale for all would then cover too few of the ranges on that axis.
 */
static void fit_group_excess(const Host *host, const Trial *trials, size_t count, int dims, Tuning *tuning)
{
    Trial *alone = KDE_NEW(host, Trial, count);

    for (int a = 0; a < dims; a++) {
        Tuning own = *tuning;
        size_t found = 0;
        for (const Trial *trial = trials; trial < trials + count; trial++)
            if (trial->question.groups != NULL && trial->box.constrained == 1U << a &&
                trial->terms.chance > 0)
                alone[found++] = *trial;
        fit_scale(alone, found, &own);
        tuning->group_excess[a] =
            found > 0 ? KDE_CLAMP(own.variance_scale / tuning->variance_scale - 1, 0, MAX_GROUP_EXCESS) : 0;
    }
}

static void fit_dependence(const Host *host, const Trial *trials, size_t count, Tuning *tuning)
{
    KnownError *errors = KDE_NEW(host, KnownError, count);
    size_t found = 0;

    for (const Trial *trial = trials; trial < trials + count; trial++)
        if (trial->question.groups == NULL)
            errors[found++] = (KnownError){trial->box.constrained, trial->error, trial->terms};
    raise_dependence(tuning, errors, found);
}

KdeStatus tree_tune(const Host *host, Tree *tree, const TreeLayout *layout, const uint64_t *training_rows,
                    const uint32_t *group_of_label)
{
    size_t count = layout->training_count, dims = tree->shape.dims;
    unsigned every_axis = (1U << dims) - 1;
    Trial *trials = KDE_NEW(host, Trial, count);
    double loss;

    for (size_t p = 0; p < count; p++) {
        prepare_trial(host, layout, &layout->training_boxes[p], group_of_label, &trials[p]);
        trials[p].truth = (double)training_rows[p];
    }
    if (dims > 1) {
        centre_shrink(tree);
        KDE_TRY(descend(host, tree, trials, KDE_MIN(count, SHRINK_BOXES), every_axis, 2, 6));
        for (size_t a = 0; a < dims; a++)
            KDE_TRY(descend(host, tree, trials, KDE_MIN(count, SHRINK_BOXES), 1U << a, 2, 3));
    }
    KDE_TRY(run_trials(host, tree, trials, count, every_axis, &loss));
    fit_intervals(trials, count, &tree->tuning);
    fit_group_excess(host, trials, count, (int)dims, &tree->tuning);
    fit_dependence(host, trials, count, &tree->tuning);
    return KDE_OK;
}
