#include "query/reading/read_box.h"

/* A tree keeps sums as floats. Below this, they round back to the integer that they were. */
#define LARGEST_EXACT_SUM 0x1p50

bool tree_sums_exactly(const Tree *tree, int axis)
{
    const Extent *extent = &tree->extents[axis];

    if (extent->low > extent->high)
        return true;
    return fmax(fabs((double)extent->low), fabs((double)extent->high)) * tree->row_count <= LARGEST_EXACT_SUM;
}

static bool is_exact(const Estimate *estimate)
{
    return !estimate->unbounded && estimate->rows.least == estimate->rows.most &&
           estimate->sum.least == estimate->sum.most && estimate->possible == estimate->sure;
}

static bool has_range(const Estimate *estimate)
{
    return estimate->lowest <= estimate->highest;
}

static bool can_become_totals(const Estimate *estimate, Coding coding)
{
    if (!is_exact(estimate) || coding.floating)
        return false;
    if (!has_range(estimate))
        return true;

    Real largest = Max(fabsl(estimate->lowest), fabsl(estimate->highest)) * raw_per_unit(coding);
    return largest * estimate->rows.value <= LARGEST_EXACT_SUM;
}

/* Exact sums go back to being integers, so that they come out as the server's own would. */
static void add_as_totals(Totals *totals, Coding coding, const Estimate *estimate)
{
    Real unit = raw_per_unit(coding);

    totals->values += (double)estimate->rows.value;
    totals->specials |= estimate->sure;
    totals->sum += (UInt128)(Int128)llroundl(estimate->sum.value * unit);
    if (has_range(estimate)) {
        totals->low = Min(totals->low, llroundl(estimate->lowest * unit));
        totals->high = Max(totals->high, llroundl(estimate->highest * unit));
    }
}

static bool has_average(const Pass *pass)
{
    ListCell *cell;

    foreach (cell, pass->calls)
        if (((const BoundCall *)lfirst(cell))->call->kind == CALL_AVG)
            return true;
    return false;
}

static const Refusal *read_measure(const SegmentView *view, const Selection *box, int measure,
                                   PartialTable *table, Partial *partial)
{
    int input = table->pass->inputs[measure];
    int axis = view->places[input];
    Coding coding = view->origin->codings[input];
    unsigned wanted = table->pass->wanted[measure] & WANT_SUM;
    Estimate column;

    /* An average's interval comes from the sum of deviations from it. */
    if (view->reading->wants_intervals && has_average(table->pass))
        wanted |= WANT_SQUARES;
    RETURN_IF_REFUSED(refusal_of_status(estimate_selection(view->reading->host, box, axis, wanted, &column)));

    if (can_become_totals(&column, coding))
        add_as_totals(&partial->totals[measure], coding, &column);
    else
        estimate_add(&estimates_of_partial(table, partial)[1 + measure], column);
    if (box->tree->extents[axis].specials & CLASS_BIT(CLASS_NULL))
        partial->nullable |= 1U << measure;
    return NULL;
}

/* A quantile asks the tree itself, once it is known which boxes its group has. */
static void keep_for_quantile(const SegmentView *view, const Selection *box, PartialTable *table,
                              Partial *partial)
{
    AxisSelection *kept = palloc(sizeof(AxisSelection));

    *kept = (AxisSelection){.selection = *box, .axis = view->places[table->pass->quantile_axis]};
    add_box(distribution_of_partial(table, partial), kept);
}

const Refusal *read_box(const SegmentView *view, const Selection *box, const int *classes,
                        PartialTable *table)
{
    const Pass *pass = table->pass;
    Estimate rows = no_estimate();

    if (pass->needs_rows) {
        RETURN_IF_REFUSED(refusal_of_status(estimate_selection(view->reading->host, box, NO_AXIS, 0, &rows)));
        if (rows.rows.most == 0 && !rows.unbounded)
            return NULL;
    } else {
        table->lacks_rows = true;
    }

    Partial *partial = find_partial(table, view->origin, classes);
    if (is_exact(&rows))
        partial->rows += (double)rows.rows.value;
    else
        estimate_add(&estimates_of_partial(table, partial)[0], rows);

    for (int m = 0; m < pass->measure_count; m++)
        RETURN_IF_REFUSED(read_measure(view, box, m, table, partial));
    if (pass->quantile_axis != NO_AXIS)
        keep_for_quantile(view, box, table, partial);
    return NULL;
}
