#include "synopsis/grid/grid_choice.h"

#include <stdlib.h>

#include "synopsis/grid/grid_rollup.h"

/* A coarser copy of a grid is kept only to make passes shorter, so it must be this many times smaller. */
#define COPY_SHRINKAGE 3
/* The bytes of a cell are first guessed, and then measured this many times before the levels are settled. */
#define SIZING_ROUNDS 2

/* A grid that may be stored. */
typedef struct Candidate {
    const SortedTable *sorted;
    const Projection *projection;
    const struct Candidate *original; /* of a coarser copy */
    int finest, level, top;           /* past the top level, it is left out */
    double weight, cell_bytes;
    size_t cells_at[NUMBER_LEVELS + 2]; /* 0 until counted */
    int encoded_level;
    GridEntry entry;
    Bytes encoded;
} Candidate;

typedef struct Choice {
    const Host *host;
    GridContext context;
    Candidate *candidates;
    size_t count;
    RollupScratch scratch;
} Choice;

static size_t cells_of(const Choice *choice, Candidate *candidate)
{
    size_t *cells = &candidate->cells_at[candidate->level];

    if (*cells == 0 && candidate->level <= candidate->top)
        *cells = count_rollup_cells(choice->host, candidate->sorted, candidate->projection, candidate->level);
    return *cells;
}

static bool is_kept(const Choice *choice, Candidate *candidate)
{
    size_t cells = cells_of(choice, candidate);

    for (const Candidate *finer = candidate->original; finer != NULL; finer = finer->original)
        if (COPY_SHRINKAGE * cells > finer->cells_at[finer->level])
            return false;
    return candidate->level <= candidate->top;
}

static double bytes_of(const Choice *choice, Candidate *candidate)
{
    if (!is_kept(choice, candidate))
        return 0;
    size_t cells = cells_of(choice, candidate);
    return candidate->encoded_level == candidate->level ? (double)candidate->encoded.size
                                                        : candidate->cell_bytes * (double)cells;
}

static Candidate *add_candidate(Choice *choice, const SortedTable *sorted, const Projection *projection,
                                int finest, double weight)
{
    const GridShape *shape = choice->context.shape;
    Candidate *candidate = &choice->candidates[choice->count++];
    int axis = sorted->table->axis;

    *candidate = (Candidate){.sorted = sorted,
                             .projection = projection,
                             .finest = KDE_MAX(finest, sorted->table->level),
                             .top = axis != NO_AXIS ? top_level(shape->codings[axis]) : 0,
                             .weight = weight,
                             .cell_bytes = 3 + 7.0 * shape->columns,
                             .encoded_level = -1};
    return candidate;
}

/* Time comes first, and a grid by one group column gets less than one by all or by none. */
static void add_candidates(Choice *choice, const SortedTable *sorted, const Projection *projection,
                           bool single)
{
    int axis = sorted->table->axis;
    bool time = axis != NO_AXIS && !choice->context.shape->codings[axis].summable;
    double weight = (time ? 4 : 1) * (single ? 1 : 2);
    const Candidate *finer =
        add_candidate(choice, sorted, projection, 0, axis == NO_AXIS && !single ? HUGE_VAL : weight);

    for (int level = TIME_DAY; time && level <= TIME_MONTH; level += TIME_MONTH - TIME_DAY) {
        Candidate *copy = add_candidate(choice, sorted, projection, level, weight);
        copy->original = finer;
        finer = copy;
    }
}

/* Coarsens whichever grid is largest for its weight, until all fit. Says whether any was coarsened. */
static KdeStatus coarsen_to_fit(Choice *choice, double budget, bool *coarsened)
{
    for (*coarsened = false;; *coarsened = true) {
        Candidate *largest = NULL;
        double total = 0, most = 0;
        for (Candidate *candidate = choice->candidates; candidate < choice->candidates + choice->count;
             candidate++) {
            double bytes = bytes_of(choice, candidate);
            total += bytes;
            if (bytes / candidate->weight > most) {
                most = bytes / candidate->weight;
                largest = candidate;
            }
        }
        if (total <= budget || largest == NULL)
            return KDE_OK;
        largest->level++;
        KDE_TRY(kde_poll(choice->host));
    }
}

static KdeStatus encode_chosen(Choice *choice)
{
    for (Candidate *candidate = choice->candidates; candidate < choice->candidates + choice->count;
         candidate++) {
        if (!is_kept(choice, candidate) || candidate->encoded_level == candidate->level)
            continue;
        Grid grid = roll_up(choice->host, candidate->sorted, candidate->projection, candidate->level,
                            &choice->scratch);
        candidate->encoded = grid_encode(choice->host, choice->context, &grid);
        candidate->encoded_level = candidate->level;
        candidate->entry =
            (GridEntry){grid.axis, grid.group_mask, grid_cell_count(&grid), grid.buckets.count, 0, 0};
        candidate->cell_bytes = (double)candidate->encoded.size / (double)KDE_MAX(candidate->entry.cells, 1);
        KDE_TRY(kde_poll(choice->host));
    }
    return KDE_OK;
}

static KdeStatus choose_levels(Choice *choice, double budget)
{
    bool coarsened = true;

    for (int round = 0; round < SIZING_ROUNDS || coarsened; round++) {
        for (size_t i = 0; round < SIZING_ROUNDS && i < choice->count; i++)
            choice->candidates[i].level = choice->candidates[i].finest;
        KDE_TRY(coarsen_to_fit(choice, budget, &coarsened));
        KDE_TRY(encode_chosen(choice));
        coarsened |= round < SIZING_ROUNDS;
    }
    return KDE_OK;
}

static bool has_table(const GridCounts *counts, int axis, unsigned group_mask)
{
    for (const CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++)
        if (table->axis == axis && table->group_mask == group_mask && !table_given_up(counts, table))
            return true;
    return false;
}

static KdeStatus list_candidates(Choice *choice, const GridCounts *counts, Dictionaries *dictionaries)
{
    const Host *host = choice->host;
    int columns = counts->shape.group_columns, singles = columns > 1 ? columns : 0;
    const uint32_t *order = labels_order(host, &counts->labels);
    GroupTable groups = groups_of_labels(host, dictionaries, counts->labels.items, counts->labels.count);
    Projection *none = KDE_NEW(host, Projection, 2 + singles), *all = none + 1, *single = none + 2;

    *none = project_groups(host, &groups, order, 0);
    *all = project_groups(host, &groups, order, (1U << columns) - 1);
    for (int c = 0; c < singles; c++)
        single[c] = project_groups(host, &groups, order, 1U << c);
    for (const CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++) {
        SortedTable *sorted = KDE_NEW(host, SortedTable, 1);
        if (table_given_up(counts, table))
            continue;
        bool whole = table->group_mask == all->mask;
        const Projection *own = whole                    ? all
                                : table->group_mask == 0 ? none
                                                         : &single[__builtin_ctz(table->group_mask)];
        KDE_TRY(sort_table(host, counts, table, own, sorted));
        add_candidates(choice, sorted, own, !whole && own != none);
        for (int c = 0; whole && c < singles; c++)
            if (!has_table(counts, table->axis, 1U << c))
                add_candidates(choice, sorted, &single[c], true);
        if (table->axis == NO_AXIS && columns > 0)
            add_candidates(choice, sorted, none, true);
    }
    return KDE_OK;
}

static int compare_cell_counts(const void *a, const void *b)
{
    const Candidate *one = *(const Candidate *const *)a, *other = *(const Candidate *const *)b;

    if (one->entry.cells != other->entry.cells)
        return one->entry.cells < other->entry.cells ? -1 : 1;
    return (one > other) - (one < other);
}

static ChosenGrids list_kept(const Choice *choice)
{
    Candidate **kept = KDE_NEW(choice->host, Candidate *, choice->count);
    ChosenGrids chosen = {0};

    for (size_t i = 0; i < choice->count; i++)
        if (is_kept(choice, &choice->candidates[i]))
            kept[chosen.count++] = &choice->candidates[i];
    qsort((void *)kept, chosen.count, sizeof(Candidate *), compare_cell_counts);

    chosen.entries = KDE_NEW(choice->host, GridEntry, chosen.count);
    chosen.encoded = KDE_NEW(choice->host, Bytes, chosen.count);
    for (size_t g = 0; g < chosen.count; g++) {
        chosen.entries[g] = kept[g]->entry;
        chosen.encoded[g] = kept[g]->encoded;
    }
    return chosen;
}

KdeStatus choose_grids(const Host *host, const GridCounts *counts, Dictionaries *dictionaries,
                       GridContext context, size_t bytes, ChosenGrids *chosen)
{
    /* A table gives a grid by its own columns, by each one alone and by none, each with two coarser copies.
     */
    size_t most_candidates = 3 * counts->table_count * (2 + counts->shape.group_columns);
    Choice choice = {
        .host = host, .context = context, .candidates = KDE_NEW(host, Candidate, most_candidates)};

    KDE_TRY(list_candidates(&choice, counts, dictionaries));
    KDE_TRY(choose_levels(&choice, (double)bytes));
    *chosen = list_kept(&choice);
    return KDE_OK;
}
