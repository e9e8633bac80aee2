#include "synopsis/grid/grid_choice.h"

#include <stdlib.h>

#include "synopsis/grid/grid_rollup.h"

/* A coarser copy of a grid is kept only to make passes shorter, so it must be this many times smaller. */
#define COPY_SHRINKAGE 3
/* The bytes of a cell are first guessed, and then measured this many times before the levels are settled. */
#define SIZING_ROUNDS 2
/* The first guess: for a cell's group and rows, and for each of its columns. */
#define GUESSED_BYTES_A_CELL 3
#define GUESSED_BYTES_A_COLUMN 7.0
#define NOT_ENCODED (-1)

/* A grid of times has coarser copies, from these levels on. */
#define COPIES 2
static const int copy_levels[COPIES] = {TIME_DAY, TIME_MONTH};

/* A factor of a grid's weight. */
typedef enum {
    PRIORITY_LOW = 1, /* a grid by one group column of several, or the totals of all groups together */
    PRIORITY_HIGH = 2 /* a grid by all group columns, or one of an axis by none */
} Priority;

/* A grid that may be stored. */
typedef struct Candidate {
    const SortedTable *sorted;
    const Projection *projection;
    const struct Candidate *original; /* of a coarser copy; it comes earlier among the candidates */
    int finest, level, top;           /* past the top level, it is left out */
    double weight, cell_bytes;
    size_t cells_at[NUMBER_LEVELS + 2]; /* by level, up to one past the top; 0 until counted */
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

/* The sets of group columns that a grid can have. */
typedef struct Projections {
    Projection none, all;
    int single_count; /* 0 unless there are several group columns */
    Projection singles[MAX_GROUP_COLUMNS];
} Projections;

static size_t cells_of(const Choice *choice, Candidate *candidate)
{
    size_t *cells = &candidate->cells_at[candidate->level];

    if (*cells == 0 && candidate->level <= candidate->top)
        *cells = count_rollup_cells(choice->host, candidate->sorted, candidate->projection, candidate->level);
    return *cells;
}

/* Candidates are asked in order, so the cells of the originals have been counted. */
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
    if (candidate->encoded_level == candidate->level)
        return (double)candidate->encoded.size;
    return candidate->cell_bytes * (double)cells_of(choice, candidate);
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
                             .cell_bytes = GUESSED_BYTES_A_CELL + GUESSED_BYTES_A_COLUMN * shape->columns,
                             .encoded_level = NOT_ENCODED};
    return candidate;
}

/* Adds a grid with its copies. The totals by group have an infinite weight, so they are never left out. */
static void add_candidates(Choice *choice, const SortedTable *sorted, const Projection *projection,
                           Priority priority)
{
    const GridShape *shape = choice->context.shape;
    int axis = sorted->table->axis;
    bool required = axis == NO_AXIS && priority == PRIORITY_HIGH;
    double weight = required ? HUGE_VAL : (double)axis_weight(shape, axis) * priority;
    const Candidate *finer = add_candidate(choice, sorted, projection, 0, weight);

    if (!is_time_axis(shape, axis))
        return;
    for (int i = 0; i < COPIES; i++) {
        Candidate *copy = add_candidate(choice, sorted, projection, copy_levels[i], weight);

        copy->original = finer;
        finer = copy;
    }
}

/* The grid that is largest for its weight. NULL if all fit, or none can shrink. */
static Candidate *next_to_coarsen(const Choice *choice, double budget)
{
    Candidate *largest = NULL;
    double total = 0, most = 0;

    for (size_t i = 0; i < choice->count; i++) {
        Candidate *candidate = &choice->candidates[i];
        double bytes = bytes_of(choice, candidate);

        total += bytes;
        if (bytes / candidate->weight > most) {
            most = bytes / candidate->weight;
            largest = candidate;
        }
    }
    return total <= budget ? NULL : largest;
}

/* Says whether any grid had to be coarsened. */
static KdeStatus coarsen_to_fit(Choice *choice, double budget, bool *coarsened)
{
    *coarsened = false;
    for (;;) {
        Candidate *largest = next_to_coarsen(choice, budget);

        if (largest == NULL)
            return KDE_OK;
        largest->level++;
        *coarsened = true;
        KDE_TRY(kde_poll(choice->host));
    }
}

static void encode_candidate(Choice *choice, Candidate *candidate)
{
    Grid grid =
        roll_up(choice->host, candidate->sorted, candidate->projection, candidate->level, &choice->scratch);

    candidate->encoded = grid_encode(choice->host, choice->context, &grid);
    candidate->encoded_level = candidate->level;
    candidate->entry = (GridEntry){.axis = grid.axis,
                                   .group_mask = grid.group_mask,
                                   .cells = grid_cell_count(&grid),
                                   .buckets = grid.buckets.count,
                                   .level = candidate->level};
    candidate->cell_bytes = (double)candidate->encoded.size / (double)KDE_MAX(candidate->entry.cells, 1);
}

static KdeStatus encode_chosen(Choice *choice)
{
    for (size_t i = 0; i < choice->count; i++) {
        Candidate *candidate = &choice->candidates[i];

        if (!is_kept(choice, candidate) || candidate->encoded_level == candidate->level)
            continue;
        encode_candidate(choice, candidate);
        KDE_TRY(kde_poll(choice->host));
    }
    return KDE_OK;
}

static KdeStatus choose_levels(Choice *choice, double budget)
{
    bool coarsened;

    /* Each round starts again from the finest levels, with the bytes a cell that the last one measured. */
    for (int round = 0; round < SIZING_ROUNDS; round++) {
        for (size_t i = 0; i < choice->count; i++)
            choice->candidates[i].level = choice->candidates[i].finest;
        KDE_TRY(coarsen_to_fit(choice, budget, &coarsened));
        KDE_TRY(encode_chosen(choice));
    }

    /* From here on the levels only rise, until the encoded sizes themselves fit. */
    do {
        KDE_TRY(coarsen_to_fit(choice, budget, &coarsened));
        KDE_TRY(encode_chosen(choice));
    } while (coarsened);
    return KDE_OK;
}

static bool is_counted(const GridCounts *counts, int axis, unsigned group_mask)
{
    const CountTable *table = find_count_table(counts, axis, group_mask);

    return table != NULL && !table_given_up(counts, table);
}

static Projections *project_labels(const Host *host, const GridCounts *counts, Dictionaries *dictionaries)
{
    const uint32_t *order = labels_order(host, &counts->labels);
    GroupTable groups = groups_of_labels(host, dictionaries, counts->labels.items, counts->labels.count);
    Projections *by = KDE_NEW(host, Projections, 1);

    by->none = project_groups(host, &groups, order, 0);
    by->all = project_groups(host, &groups, order, every_group_column(&counts->shape));
    by->single_count = counts->shape.group_columns > 1 ? counts->shape.group_columns : 0;
    for (int c = 0; c < by->single_count; c++)
        by->singles[c] = project_groups(host, &groups, order, 1U << c);
    return by;
}

static const Projection *projection_onto(const Projections *by, unsigned group_mask)
{
    if (group_mask == by->all.mask)
        return &by->all;
    if (group_mask == 0)
        return &by->none;
    return &by->singles[__builtin_ctz(group_mask)];
}

/* A table by all group columns also gives the grids by fewer that have no table of their own. */
static void add_projected_candidates(Choice *choice, const SortedTable *sorted, const Projections *by)
{
    int axis = sorted->table->axis;

    for (int c = 0; c < by->single_count; c++)
        if (!is_counted(sorted->counts, axis, 1U << c))
            add_candidates(choice, sorted, &by->singles[c], PRIORITY_LOW);
    if (axis == NO_AXIS && by->all.mask != 0)
        add_candidates(choice, sorted, &by->none, PRIORITY_LOW);
}

static KdeStatus list_candidates(Choice *choice, const GridCounts *counts, Dictionaries *dictionaries)
{
    const Projections *by = project_labels(choice->host, counts, dictionaries);

    for (const CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++) {
        if (table_given_up(counts, table))
            continue;

        const Projection *own = projection_onto(by, table->group_mask);
        Priority priority = own == &by->all || own == &by->none ? PRIORITY_HIGH : PRIORITY_LOW;
        SortedTable *sorted = KDE_NEW(choice->host, SortedTable, 1);

        KDE_TRY(sort_table(choice->host, counts, table, own, sorted));
        add_candidates(choice, sorted, own, priority);
        if (own == &by->all)
            add_projected_candidates(choice, sorted, by);
    }
    return KDE_OK;
}

/* Ties keep the order of the candidates, which qsort alone would not promise. */
static int compare_cell_counts(const void *a, const void *b)
{
    const Candidate *one = *(const Candidate *const *)a;
    const Candidate *other = *(const Candidate *const *)b;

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
    /* A table gives a grid by its own columns, by none and by each one alone, each with its copies. */
    size_t most_candidates = (1 + COPIES) * counts->table_count * (2 + counts->shape.group_columns);
    Choice choice = {
        .host = host, .context = context, .candidates = KDE_NEW(host, Candidate, most_candidates)};

    KDE_TRY(list_candidates(&choice, counts, dictionaries));
    KDE_TRY(choose_levels(&choice, (double)bytes));
    *chosen = list_kept(&choice);
    return KDE_OK;
}
