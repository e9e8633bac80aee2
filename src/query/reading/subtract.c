#include "query/reading/subtract.h"

static Coding coding_of_measure(const PartialTable *table, const Partial *partial, int measure)
{
    return partial->origin->codings[table->pass->inputs[measure]];
}

static bool has_all_that_are_gone(const PartialTable *table, const Partial *partial, const Partial *gone)
{
    for (int m = 0; m < table->pass->measure_count; m++)
        if (gone->totals[m].values > partial->totals[m].values)
            return false;
    return table->lacks_rows || gone->rows <= partial->rows;
}

static void subtract_totals(const PartialTable *table, Partial *partial, const Partial *gone)
{
    for (int m = 0; m < table->pass->measure_count; m++)
        totals_subtract(&partial->totals[m], coding_of_measure(table, partial, m), &gone->totals[m]);

    /* Where not all rows were counted, those that were say nothing of what is left. */
    partial->rows = table->lacks_rows ? 0 : partial->rows - gone->rows;
    partial->is_empty = !table->lacks_rows && partial->rows == 0;
}

/* The known rows and the estimated ones together. The rows come first, and then each measure. */
static Estimate whole_estimate(const PartialTable *table, const Partial *partial, int place)
{
    Estimate estimate = place == 0 ? estimate_exactly(table->lacks_rows ? 0 : partial->rows, 0, 0, 0, 0)
                                   : estimate_of_totals(&partial->totals[place - 1],
                                                        coding_of_measure(table, partial, place - 1));

    if (partial->estimates != NULL)
        estimate_add(&estimate, partial->estimates[place]);
    return estimate;
}

/* A row that is gone may have been a known one or an estimated one, so none is left that is known. */
static void subtract_estimates(const PartialTable *table, Partial *partial, const Partial *gone,
                               bool is_complete)
{
    Estimate *estimates = estimates_of_partial(table, partial);

    for (int place = 0; place <= table->pass->measure_count; place++) {
        Estimate left = whole_estimate(table, partial, place);
        Estimate taken = whole_estimate(table, gone, place);

        estimate_subtract(&left, taken);
        left.unbounded |= partial->origin->corrects_sample;
        if (is_complete && !left.unbounded)
            estimate_settle(&left);
        estimates[place] = left;
        if (place == 0)
            continue;

        Totals *totals = &partial->totals[place - 1];
        bool is_floating = coding_of_measure(table, partial, place - 1).floating;
        double wear = totals->wear + (is_floating ? 2 * (double)taken.rows.value : 0);
        *totals = no_totals();
        totals->wear = wear;
    }
    partial->rows = 0;
    partial->is_empty = !table->lacks_rows && !may_have_rows(partial) && estimates[0].rows.least == 0;
}

static void subtract_distribution(const PartialTable *table, Partial *partial, const Distribution *gone)
{
    Distribution *distribution = distribution_of_partial(table, partial);

    for (size_t p = 0; p < gone->point_count; p++)
        add_point(distribution, (Point){gone->points[p].value, -gone->points[p].rows});
    merge_points(distribution);

    for (size_t b = 0; b < gone->box_count; b++) {
        AxisSelection *box = MemoryContextAlloc(table->host->arena, sizeof(AxisSelection));

        *box = *gone->boxes[b];
        box->is_gone = true;
        add_box(distribution, box);
    }
}

/* Rows that a sample missed, or that a rounded key may have put into another class, are in no partial. */
static const Refusal *subtract_partial(PartialTable *table, const Partial *gone, const Unseen *unseen)
{
    Partial *partial = find_partial(table, gone->origin, gone->classes);
    bool is_known = partial->estimates == NULL && gone->estimates == NULL && !gone->origin->corrects_sample;
    bool is_complete = unseen->missed == 0 && unseen->added == 0;

    for (int m = 0; m < table->pass->measure_count; m++)
        if (table->lacks_rows || partial->totals[m].values < partial->rows)
            partial->nullable |= 1U << m;

    if (is_known && has_all_that_are_gone(table, partial, gone))
        subtract_totals(table, partial, gone);
    else if (is_known && is_complete)
        return refuse(REFUSAL_STALE, "the changes to the table do not fit its synopsis");
    else
        subtract_estimates(table, partial, gone, is_complete);

    if (gone->distribution != NULL)
        subtract_distribution(table, partial, gone->distribution);
    return NULL;
}

const Refusal *subtract_gone_rows(Partials *partials)
{
    for (PartialTable *table = partials->tables; table < partials->tables + partials->table_count; table++) {
        if (table->gone == NULL)
            continue;
        table->lacks_rows |= table->gone->lacks_rows;
        for (size_t i = 0; i < partial_count(table->gone); i++)
            RETURN_IF_REFUSED(subtract_partial(table, table->gone->items[i], &partials->unseen));
    }
    return NULL;
}
