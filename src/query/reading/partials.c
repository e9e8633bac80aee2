#include "query/reading/partials.h"

#define RECENT_PARTIALS 2048
/*
 * Odd, and about as many as a year has days, so that a series for a few groups finds a place for each
 * partial.
 */
#define CLASS_SPREAD 367

Partials *new_partials(const Analysis *analysis, const Host *host)
{
    Partials *partials = KDE_NEW(host, Partials, 1);

    partials->memory = host->arena;
    partials->table_count = list_length(analysis->passes);
    partials->tables = KDE_NEW(host, PartialTable, partials->table_count);
    for (int p = 0; p < partials->table_count; p++) {
        partials->tables[p].pass = list_nth(analysis->passes, p);
        partials->tables[p].host = host;
    }
    return partials;
}

static bool can_share(const Origin *one, const Origin *other)
{
    return !OidIsValid(one->table) && one->replicate == other->replicate && one->weight == other->weight &&
           one->corrects_sample == other->corrects_sample &&
           memcmp(one->codings, other->codings, sizeof one->codings) == 0 &&
           memcmp(one->spellings, other->spellings, sizeof one->spellings) == 0;
}

const Origin *find_origin(Partials *partials, const Origin *wanted)
{
    ListCell *cell;

    /* A table that has lost rows keeps its partials apart, so that only its own groups allow for them. */
    if (!OidIsValid(wanted->table)) {
        foreach (cell, partials->origins)
            if (can_share(lfirst(cell), wanted))
                return lfirst(cell);
    }

    MemoryContext caller = MemoryContextSwitchTo(partials->memory);
    Origin *origin = palloc(sizeof(Origin));

    *origin = *wanted;
    origin->number = list_length(partials->origins);
    partials->origins = lappend(partials->origins, origin);
    MemoryContextSwitchTo(caller);
    return origin;
}

PartialTable *table_of_gone_rows(PartialTable *table)
{
    if (table->gone == NULL) {
        table->gone = KDE_NEW(table->host, PartialTable, 1);
        *table->gone = (PartialTable){.pass = table->pass, .host = table->host};
    }
    return table->gone;
}

static Partial *new_partial(const PartialTable *table, const Origin *origin, const int *classes, int width)
{
    int measures = table->pass->measure_count;
    Partial *partial =
        MemoryContextAlloc(table->host->arena, offsetof(Partial, totals) + sizeof(Totals) * measures);

    partial->origin = origin;
    memcpy(partial->classes, classes, sizeof(int) * width);
    partial->rows = 0;
    partial->nullable = 0;
    partial->is_empty = false;
    partial->estimates = NULL;
    partial->distribution = NULL;
    for (int m = 0; m < measures; m++)
        partial->totals[m] = no_totals();
    return partial;
}

Partial *find_partial(PartialTable *table, const Origin *origin, const int *classes)
{
    int width = 1 + __builtin_popcount(table->pass->axes);
    int key[1 + KDE_MAX_DIMS + 1];
    size_t known = partial_count(table);

    memcpy(key, classes, sizeof(int) * width);
    key[width] = origin->number;
    Bytes image = {(const uint8_t *)key, sizeof(int) * (width + 1)};
    size_t index = labels_intern(table->host, &table->keys, image);

    if (index == known) {
        table->items = (Partial **)kde_grow(table->host, (void *)table->items, known, &table->capacity,
                                            sizeof(Partial *));
        table->items[index] = new_partial(table, origin, classes, width);
    }
    return table->items[index];
}

Estimate *estimates_of_partial(const PartialTable *table, Partial *partial)
{
    int count = 1 + table->pass->measure_count;

    if (partial->estimates != NULL)
        return partial->estimates;
    partial->estimates = MemoryContextAlloc(table->host->arena, sizeof(Estimate) * count);
    for (int i = 0; i < count; i++)
        partial->estimates[i] = no_estimate();
    return partial->estimates;
}

Distribution *distribution_of_partial(const PartialTable *table, Partial *partial)
{
    if (partial->distribution == NULL)
        partial->distribution = new_distribution(table->host->arena);
    return partial->distribution;
}

static inline bool is_partial_of_row(const Partial *partial, const Pass *pass, const Origin *origin,
                                     const KnownRow *row)
{
    bool same = partial != NULL && partial->origin == origin && partial->classes[0] == row->group_class;
    int place = 1;

    EACH_AXIS (a, pass->axes)
        same = same && partial->classes[place++] == row->axis_classes[a];
    return same;
}

/*
 * Classes are small numbers, so they make a place in a small table at once, which spares most of the hashing.
 */
static inline Partial *partial_of_row(PartialTable *table, const Origin *origin, const KnownRow *row)
{
    int classes[1 + KDE_MAX_DIMS];
    unsigned place = row->group_class;
    int width = 1;

    if (table->recent == NULL)
        table->recent = KDE_NEW(table->host, Partial *, RECENT_PARTIALS);
    EACH_AXIS (a, table->pass->axes)
        place = place * CLASS_SPREAD + row->axis_classes[a];

    Partial **recent = &table->recent[place % RECENT_PARTIALS];
    if (is_partial_of_row(*recent, table->pass, origin, row))
        return *recent;

    classes[0] = row->group_class;
    EACH_AXIS (a, table->pass->axes)
        classes[width++] = row->axis_classes[a];
    *recent = find_partial(table, origin, classes);
    return *recent;
}

void add_known_row(PartialTable *table, const Origin *origin, const KnownRow *row)
{
    const Pass *pass = table->pass;
    Partial *partial = partial_of_row(table, origin, row);

    partial->rows += (double)row->times;
    for (int m = 0; m < pass->measure_count; m++) {
        int input = pass->inputs[m];

        if (row->value_classes[input] == CLASS_NULL)
            partial->nullable |= 1U << m;
        totals_add_value(&partial->totals[m], origin->codings[input], row->value_classes[input],
                         row->keys[input], row->times);
    }

    int axis = pass->quantile_axis;
    if (axis != NO_AXIS && row->value_classes[axis] != CLASS_NULL) {
        Real value = value_of_key(origin->codings[axis], row->value_classes[axis], row->keys[axis]);

        add_point(distribution_of_partial(table, partial), (Point){value, (double)row->times});
    }
}
