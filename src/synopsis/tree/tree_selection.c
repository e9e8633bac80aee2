#include "synopsis/tree/tree_selection.h"

#include "synopsis/pairs/pairs_raking.h"
#include "synopsis/tree/tree_textbook.h"

#define DOUBLE_ROUNDING 0x1p-52L

static KdeStatus tally_box(const Host *host, const Tree *tree, const Question *question, Tally *tally)
{
    if (host->effort != NULL && *host->effort < 0)
        return KDE_TOO_COSTLY;
    if (tree->kind == TREE_TEXTBOOK)
        return tally_textbook(host, tree, question, tally);
    *tally = tally_cells(host, tree, question, NULL);

    /* Where values share a key, those on the edge of the box may be on either side of it. */
    unsigned rounded = 0;
    EACH_AXIS (a, question->box->constrained)
        rounded |= (unsigned)tree->shape.codings[a].rounded << a;
    for (int outwards = 0; rounded != 0 && outwards < 2; outwards++) {
        Box box = *question->box;
        Question nudged = *question;
        nudged.box = &box;
        EACH_AXIS (a, rounded)
            box.sets[a] = set_nudge(host, box.sets[a], outwards);
        Tally other = tally_cells(host, tree, &nudged, NULL);
        Real edge_rows = fmaxl(fabsl(other.count.value - tally->count.value), 0);
        tally->count.least = fminl(tally->count.least, other.count.least);
        tally->count.most = fmaxl(tally->count.most, other.count.most);
        tally->count.variance += edge_rows * edge_rows / 4;
        tally_reach(tally, other.lowest, other.highest);
        if (edge_rows > 0 && question->sum_axis != NO_AXIS) {
            Real edge_sum = other.sum.value - tally->sum.value;
            tally->sum.least = fminl(tally->sum.least, other.sum.least);
            tally->sum.most = fmaxl(tally->sum.most, other.sum.most);
            quantity_add_bounds(&tally->sum, 0, (double)edge_rows, tally->lowest - question->centre,
                                tally->highest - question->centre);
            tally->sum.variance += edge_sum * edge_sum / 4;
        }
    }
    return kde_poll(host);
}

static KdeStatus tally_within(const Host *host, const Selection *selection, int axis, ValueSet set,
                              int sum_axis, Real centre, Tally *tally)
{
    Box box = selection->box;

    if (axis != NO_AXIS)
        box_restrict(host, &box, axis, set);
    return tally_box(
        host, selection->tree,
        &(Question){&box, selection->groups, selection->group_count, sum_axis, centre, selection->cautious},
        tally);
}

KdeStatus count_within(const Host *host, const Selection *selection, int axis, ValueSet set, Quantity *rows)
{
    Tally tally;

    KDE_TRY(tally_within(host, selection, axis, set, NO_AXIS, 0, &tally));
    *rows = tally.count;
    return KDE_OK;
}

static KdeStatus add_specials(const Host *host, const Selection *selection, int axis, Estimate *estimate)
{
    for (int c = CLASS_MINUS_INFINITY; c < SPECIAL_CLASSES; c++) {
        Quantity rows;
        if (!(selection->tree->extents[axis].specials & CLASS_BIT(c)))
            continue;
        KDE_TRY(count_within(host, selection, axis, (ValueSet){CLASS_BIT(c), 0, NULL}, &rows));
        quantity_add(&estimate->rows, rows);
        estimate->likely |= rows.value >= HALF_A_ROW ? CLASS_BIT(c) : 0;
        estimate->sure |= rows.least > 0 && !estimate->unbounded ? CLASS_BIT(c) : 0;
        estimate->possible |= (estimate->unbounded ? rows.value : rows.most) > 0 ? CLASS_BIT(c) : 0;
    }
    return KDE_OK;
}

/* Widens the sum by what rounding may have lost, given the sum of its terms' sizes. */
static void allow_rounding(Estimate *estimate, Real magnitude)
{
    Real slack = magnitude * DOUBLE_ROUNDING;
    Quantity rounding = {.least = -slack, .most = slack, .variance = slack * slack};

    quantity_add(&estimate->sum, rounding);
    quantity_add(&estimate->deviation, rounding);
}

KdeStatus estimate_selection(const Host *host, const Selection *selection, int axis, unsigned wanted,
                             Estimate *estimate)
{
    const Tree *tree = selection->tree;
    bool summing = axis != NO_AXIS && (wanted & WANT_SUM);
    Tally tally;

    *estimate = no_estimate();
    estimate->unbounded = tree->kind == TREE_TEXTBOOK;
    KDE_TRY(tally_within(host, selection, axis, finite_values, summing ? axis : NO_AXIS, 0, &tally));
    if (tree->pairs != NULL && (selection->groups == NULL || selection->group_count == tree->group_count)) {
        Box box = selection->box;
        if (axis != NO_AXIS)
            box_restrict(host, &box, axis, finite_values);
        PairedAxes axes = {tree->pairs, tree->histograms, tree->shape.codings, tree->row_count};
        refine_with_pairs(host, &axes, &box, selection->cautious, &tally);
    }
    estimate->rows = tally.count;
    if (summing && (tally.count.most > 0 || tally.count.value > 0 || estimate->unbounded)) {
        Coding coding = tree->shape.codings[axis];
        Real unit = raw_per_unit(coding), centre = 0,
             largest = fmaxl(fabsl(tally.lowest), fabsl(tally.highest));
        estimate->sum = estimate->deviation = quantity_scaled(tally.sum, 1 / unit);
        estimate->lowest = tally.lowest / unit;
        estimate->highest = tally.highest / unit;
        if ((wanted & WANT_SQUARES) && tally.count.value > 0) {
            centre = KDE_CLAMP(tally.sum.value / tally.count.value, tally.lowest, tally.highest);
            if (estimate->unbounded || tally.sum.least != tally.sum.most ||
                tally.count.least != tally.count.most)
                KDE_TRY(tally_within(host, selection, axis, finite_values, axis, centre, &tally));
            else
                tally.sum = (Quantity){0};
            estimate->deviation = quantity_scaled(tally.sum, 1 / unit);
        }
        estimate->centre = centre / unit;
        /* Cells' sums are stored to 63 bits, and small integers exactly. */
        if (!estimate->unbounded && (coding.floating || tally.count.most * largest > 0x1p50L))
            allow_rounding(estimate, tally.count.most * largest / unit / (coding.rounded ? 1 : 256));
    }
    return axis != NO_AXIS ? add_specials(host, selection, axis, estimate) : KDE_OK;
}
