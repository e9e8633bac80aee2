#include "query/reading/sample_limits.h"

/* Rows of a block that the query's dimensions find alike are sampled or missed together. */
static double longest_alike_run(const SegmentView *view)
{
    const double *clustering = view->directory->sampling.clustering;
    double run = 1;

    if (view->group_mask != 0)
        run = Max(run, clustering[view->directory->shape.axes]);
    for (int input = 0; input < KDE_MAX_DIMS; input++)
        if (dimension_of_axis(view, input) != NULL)
            run = Max(run, clustering[view->places[input]]);
    return run;
}

const Refusal *allow_for_block_sample(const SegmentView *view, Unseen *unseen)
{
    const Analysis *analysis = view->reading->analysis;

    if (!is_sampled(view->origin))
        return NULL;
    if (view->reading->exact_only || (analysis->plain && needs_every_group(analysis->request)))
        return refuse(REFUSAL_TOO_WIDE, "a sample of blocks may have missed a group");

    double missed = longest_alike_run(view) * view->directory->sampling.weight;
    unseen->missed = Max(unseen->missed, missed);
    return NULL;
}

/*
 * The textbook estimator counts each group exactly. Of its columns it knows only the values that it has
 * sampled, and its kernels blur those, which is no ground for the promise of unchanged SQL.
 */
const Refusal *allow_for_textbook_sample(const SegmentView *view, const Tree *tree, const Pass *pass,
                                         Unseen *unseen)
{
    bool reads_values = pass->axes != 0 || pass->measure_count > 0 || pass->quantile_axis != NO_AXIS;
    double points = (double)tree->rows.count;

    if (tree->kind != TREE_TEXTBOOK || !reads_values)
        return NULL;
    if (view->reading->analysis->plain)
        return refuse(REFUSAL_TOO_WIDE, "the synopsis was built with calibrate => false");
    if (pass->axes != 0 && points < tree->row_count)
        unseen->missed = Max(unseen->missed, tree->row_count / Max(points, 1));
    return NULL;
}
