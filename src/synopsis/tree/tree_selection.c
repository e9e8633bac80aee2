#include "synopsis/tree/tree_selection.h"

#include "synopsis/pairs/pairs_raking.h"
#include "synopsis/tree/tree_textbook.h"
#include "synopsis/tree/tree_walk.h"

/* Shares of its size that a term of a sum may have lost. A rounded key is a double, of 53 bits. */
#define KEY_ROUNDING 0x1p-52L
/* Otherwise the loss is in the cells' sums, which are stored to 63 bits. This leaves three to spare. */
#define SUM_ROUNDING 0x1p-60L
/* Sums of integers up to this are stored exactly. */
#define MAX_EXACT_SUM 0x1p50L

/* The greatest variance of a quantity that lies in a range of this width: Popoviciu's inequality. */
static Real variance_within(Real width)
{
    return width * width / 4;
}

static void include_bounds(Quantity *quantity, const Quantity *other)
{
    quantity->least = fminl(quantity->least, other->least);
    quantity->most = fmaxl(quantity->most, other->most);
}

/* Widens the tally by the rows that moving the box's ends by one key takes in, or leaves out. */
static void allow_nudge(const Host *host, const Tree *tree, const Question *question, unsigned axes,
                        bool outwards, Tally *tally)
{
    Box box = *question->box;
    Question nudged = *question;

    nudged.box = &box;
    EACH_AXIS (a, axes)
        box.sets[a] = set_nudge(host, box.sets[a], outwards);

    Tally other = tally_cells(host, tree, &nudged, NULL);
    Real edge_rows = fabsl(other.count.value - tally->count.value);
    include_bounds(&tally->count, &other.count);
    tally->count.variance += variance_within(edge_rows);
    tally_reach(tally, other.lowest, other.highest);
    if (edge_rows == 0 || question->sum_axis == NO_AXIS)
        return;

    /* Rows of both signs may cancel in either tally, so the bounds allow for any of them by themselves. */
    include_bounds(&tally->sum, &other.sum);
    quantity_add_bounds(&tally->sum, 0, (double)edge_rows, tally->lowest - question->centre,
                        tally->highest - question->centre);
    tally->sum.variance += variance_within(other.sum.value - tally->sum.value);
}

/* Where values share a key, those on the edge of the box may be on either side of it. */
static void allow_shared_keys(const Host *host, const Tree *tree, const Question *question, Tally *tally)
{
    unsigned rounded = 0;

    EACH_AXIS (a, question->box->constrained)
        if (tree->shape.codings[a].rounded)
            rounded |= 1U << a;
    if (rounded == 0)
        return;
    allow_nudge(host, tree, question, rounded, /* outwards */ false, tally);
    allow_nudge(host, tree, question, rounded, /* outwards */ true, tally);
}

static KdeStatus tally_box(const Host *host, const Tree *tree, const Question *question, Tally *tally)
{
    if (host->effort != NULL && *host->effort < 0)
        return KDE_TOO_COSTLY;
    if (tree->kind == TREE_TEXTBOOK)
        return tally_textbook(host, tree, question, tally);

    *tally = tally_cells(host, tree, question, NULL);
    allow_shared_keys(host, tree, question, tally);
    return kde_poll(host);
}

/* The selection's box, with only the values in `set` on the axis, if there is one. */
static Box box_within(const Host *host, const Selection *selection, int axis, ValueSet set)
{
    Box box = selection->box;

    if (axis != NO_AXIS)
        box_restrict(host, &box, axis, set);
    return box;
}

static KdeStatus tally_selection(const Host *host, const Selection *selection, const Box *box, int sum_axis,
                                 Real centre, Tally *tally)
{
    Question question = {.box = box,
                         .groups = selection->groups,
                         .group_count = selection->group_count,
                         .sum_axis = sum_axis,
                         .centre = centre,
                         .cautious = selection->cautious};

    return tally_box(host, selection->tree, &question, tally);
}

KdeStatus count_within(const Host *host, const Selection *selection, int axis, ValueSet set, Quantity *rows)
{
    Box box = box_within(host, selection, axis, set);
    Tally tally;

    KDE_TRY(tally_selection(host, selection, &box, NO_AXIS, 0, &tally));
    *rows = tally.count;
    return KDE_OK;
}

/* The pairs know no groups, so they serve only a selection of all. */
static void refine_selection(const Host *host, const Selection *selection, const Box *box, Tally *tally)
{
    const Tree *tree = selection->tree;
    bool all_groups = selection->groups == NULL || selection->group_count == tree->group_count;

    if (tree->pairs == NULL || !all_groups)
        return;

    PairedAxes axes = {tree->pairs, tree->histograms, tree->shape.codings, tree->row_count};
    refine_with_pairs(host, &axes, box, selection->cautious, tally);
}

/*
 * An average's error is that of the sum of the values less their mean, so the box is tallied again about that
 * centre. An exact tally needs no second, since that sum is zero. `tally` is the first on entry.
 */
static KdeStatus estimate_deviation(const Host *host, const Selection *selection, const Box *box, int axis,
                                    Tally *tally, Estimate *estimate)
{
    Real unit = raw_per_unit(selection->tree->shape.codings[axis]);
    Real centre = KDE_CLAMP(tally->sum.value / tally->count.value, tally->lowest, tally->highest);
    bool exact = !estimate->unbounded && tally->sum.least == tally->sum.most &&
                 tally->count.least == tally->count.most;

    if (exact)
        tally->sum = (Quantity){0};
    else
        KDE_TRY(tally_selection(host, selection, box, axis, centre, tally));
    estimate->deviation = quantity_scaled(tally->sum, 1 / unit);
    estimate->centre = centre / unit;
    return KDE_OK;
}

/* Widens the sum by what rounding may have lost. `magnitude` bounds the sum of its terms' raw sizes. */
static void allow_rounding(Estimate *estimate, Coding coding, Real magnitude)
{
    bool may_be_rounded = coding.floating || magnitude > MAX_EXACT_SUM;

    if (!may_be_rounded)
        return;

    Real slack = magnitude / raw_per_unit(coding) * (coding.rounded ? KEY_ROUNDING : SUM_ROUNDING);
    Quantity rounding = {.least = -slack, .most = slack, .variance = slack * slack};
    quantity_add(&estimate->sum, rounding);
    quantity_add(&estimate->deviation, rounding);
}

/* `tally` is of the box, about a centre of zero. */
static KdeStatus estimate_sums(const Host *host, const Selection *selection, const Box *box, int axis,
                               unsigned wanted, Tally *tally, Estimate *estimate)
{
    Coding coding = selection->tree->shape.codings[axis];
    Real unit = raw_per_unit(coding);
    Real largest = fmaxl(fabsl(tally->lowest), fabsl(tally->highest));

    estimate->sum = quantity_scaled(tally->sum, 1 / unit);
    estimate->deviation = estimate->sum;
    estimate->lowest = tally->lowest / unit;
    estimate->highest = tally->highest / unit;

    if ((wanted & WANT_SQUARES) && tally->count.value > 0)
        KDE_TRY(estimate_deviation(host, selection, box, axis, tally, estimate));
    if (!estimate->unbounded)
        allow_rounding(estimate, coding, tally->count.most * largest);
    return KDE_OK;
}

/* Adds the rows that have an infinity or a NaN, and notes how sure it is that there are any. */
static KdeStatus add_special_rows(const Host *host, const Selection *selection, int axis, ValueClass class,
                                  Estimate *estimate)
{
    unsigned bit = CLASS_BIT(class);
    Quantity rows;

    if ((selection->tree->extents[axis].specials & bit) == 0)
        return KDE_OK;
    KDE_TRY(count_within(host, selection, axis, (ValueSet){.specials = bit}, &rows));
    quantity_add(&estimate->rows, rows);

    /* A sample has no bounds to go by. */
    Real least = estimate->unbounded ? 0 : rows.least;
    Real most = estimate->unbounded ? rows.value : rows.most;
    if (least > 0)
        estimate->sure |= bit;
    if (rows.value >= HALF_A_ROW)
        estimate->likely |= bit;
    if (most > 0)
        estimate->possible |= bit;
    return KDE_OK;
}

KdeStatus estimate_selection(const Host *host, const Selection *selection, int axis, unsigned wanted,
                             Estimate *estimate)
{
    Box box = box_within(host, selection, axis, finite_values);
    Tally tally;

    *estimate = no_estimate();
    estimate->unbounded = selection->tree->kind == TREE_TEXTBOOK;
    KDE_TRY(tally_selection(host, selection, &box, wanted & WANT_SUM ? axis : NO_AXIS, 0, &tally));
    refine_selection(host, selection, &box, &tally);
    estimate->rows = tally.count;
    if (axis == NO_AXIS)
        return KDE_OK;

    bool may_have_rows = tally.count.most > 0 || tally.count.value > 0 || estimate->unbounded;
    if ((wanted & WANT_SUM) && may_have_rows)
        KDE_TRY(estimate_sums(host, selection, &box, axis, wanted, &tally, estimate));

    for (int c = CLASS_MINUS_INFINITY; c < SPECIAL_CLASSES; c++)
        KDE_TRY(add_special_rows(host, selection, axis, (ValueClass)c, estimate));
    return KDE_OK;
}
