#include "query/reading/read_segment.h"

#include "pg/bridge.h"
#include "query/conditions/spelling_use.h"
#include "synopsis/grid/grid_read.h"

/* A table that is kept whole is read row by row unless a few boxes of its tree will do. */
#define FEW_BOXES 32
/* The tree's histograms are finer than a grid by group with fewer cells than this share of its points. */
#define COARSE_GRID_SHARE 0.5
/* A column has a heavy tail where one row can hold this share of its scatter. */
#define HEAVY_ROW_SHARE 0.05

bool accept_status(Lookup *lookup, KdeStatus status)
{
    if (status == KDE_TOO_COSTLY)
        return refuse(lookup, REFUSAL_TOO_WIDE, "estimating would cost too much beside the exact plan");
    check_status(status, "a synopsis");
    return true;
}

bool refuse_unreadable(Lookup *lookup, const Contents *contents)
{
    lookup->reply->refusal =
        contents->problem == NULL
            ? (Refusal){REFUSAL_UNSUPPORTED, "group values cannot be read during a parallel query", NULL, 0}
            : (Refusal){REFUSAL_UNREADABLE, contents->problem, "Build it again with kde_build.",
                        contents->problem_code};
    return false;
}

const Origin *find_origin(Lookup *lookup, Origin wanted)
{
    ListCell *cell;

    foreach (cell, wanted.table == InvalidOid ? lookup->origins : NIL) {
        const Origin *origin = lfirst(cell);
        if (memcmp(origin->codings, wanted.codings, sizeof wanted.codings) == 0 &&
            memcmp(origin->spellings, wanted.spellings, sizeof wanted.spellings) == 0 &&
            origin->replicate == wanted.replicate && origin->weight == wanted.weight &&
            origin->table == InvalidOid)
            return origin;
    }
    wanted.number = list_length(lookup->origins);
    MemoryContext caller = MemoryContextSwitchTo(lookup->host.arena);
    lookup->origins = lappend(lookup->origins, memcpy(palloc(sizeof wanted), &wanted, sizeof wanted));
    MemoryContextSwitchTo(caller);
    return llast(lookup->origins);
}

Combination *find_combination(Lookup *lookup, Pass *pass, const Origin *origin, const int *classes)
{
    int width = 1 + __builtin_popcount(pass->axes), key[2 + KDE_MAX_DIMS];
    size_t known = pass->keys.count;

    memcpy(key, classes, sizeof(int) * width);
    key[width] = origin->number;
    size_t index =
        labels_intern(&lookup->host, &pass->keys, (Bytes){(const uint8_t *)key, sizeof(int) * (width + 1)});
    if (index < known)
        return pass->combinations[index];

    Combination *combination = MemoryContextAlloc(
        lookup->host.arena, offsetof(Combination, totals) + sizeof(Totals) * pass->measure_count);
    combination->origin = origin;
    memcpy(combination->classes, classes, sizeof(int) * width);
    combination->rows = 0;
    combination->nullable = 0;
    combination->estimates = NULL;
    combination->spread = NULL;
    for (int m = 0; m < pass->measure_count; m++)
        combination->totals[m] = no_totals();
    pass->combinations = (Combination **)kde_grow(&lookup->host, (void *)pass->combinations, known,
                                                  &pass->capacity, sizeof(Combination *));
    return pass->combinations[index] = combination;
}

Estimate *combination_estimates(const Pass *pass, Combination *combination)
{
    if (combination->estimates != NULL)
        return combination->estimates;
    combination->estimates = palloc(sizeof(Estimate) * (1 + pass->measure_count));
    for (int i = 0; i <= pass->measure_count; i++)
        combination->estimates[i] = no_estimate();
    return combination->estimates;
}

Distribution *combination_spread(Combination *combination)
{
    if (combination->spread == NULL)
        combination->spread =
            MemoryContextAllocZero(GetMemoryChunkContext(combination), sizeof(Distribution));
    return combination->spread;
}

void add_point(const Lookup *lookup, Distribution *distribution, Point point)
{
    Point *last = distribution->point_count > 0 ? &distribution->points[distribution->point_count - 1] : NULL;

    if (last != NULL && last->value == point.value) {
        last->rows += point.rows;
        return;
    }
    distribution->points = kde_grow(&lookup->host, distribution->points, distribution->point_count,
                                    &distribution->point_capacity, sizeof(Point));
    distribution->points[distribution->point_count++] = point;
}

void add_box(const Lookup *lookup, Distribution *distribution, const AxisSelection *box)
{
    distribution->boxes =
        (const AxisSelection **)kde_grow(&lookup->host, (void *)distribution->boxes, distribution->box_count,
                                         &distribution->box_capacity, sizeof(AxisSelection *));
    distribution->boxes[distribution->box_count++] = box;
}

Real value_of_key(Coding coding, ValueClass class, int64_t key)
{
    if (class != CLASS_FINITE)
        return class == CLASS_NAN ? NAN : class == CLASS_PLUS_INFINITY ? HUGE_VALL : -HUGE_VALL;
    return coding.summable ? unit_value(coding, key) : (Real)key;
}

bool group_classes_init(GroupClasses *classes, Lookup *lookup, const View *view, const GroupTable *groups)
{
    double distinct = 1;

    *classes = (GroupClasses){lookup, view, groups, palloc0(sizeof(int) * (groups->count + 1)), NULL};
    EACH_AXIS (c, view->group_mask) {
        if (contents_values(view->contents, c) == NULL)
            return refuse_unreadable(lookup, view->contents);
        distinct *= (double)view->contents->directory.dictionary_sizes[c];
    }
    /* Groups that differ only in columns that the query does not use share one evaluation. */
    if (distinct < (double)groups->count)
        classes->of_values = palloc0(sizeof(int) * ((size_t)distinct + 1));
    return true;
}

int classify_group(GroupClasses *classes, size_t group)
{
    Lookup *lookup = classes->lookup;
    const Contents *contents = classes->view->contents;
    size_t values = 0;

    EACH_AXIS (g, lookup->analysis->group_columns) {
        int c = classes->view->places[FIRST_GROUP_INPUT + g];
        size_t id = packed_at(&classes->groups->ids[c], group);
        values = values * contents->directory.dictionary_sizes[c] + id;
        set_input(&lookup->evaluator, FIRST_GROUP_INPUT + g, contents->values[c][id]);
    }
    int *known = classes->of_values != NULL ? &classes->of_values[values] : &classes->of_group[group];
    if (*known == 0) {
        CHECK_FOR_INTERRUPTS();
        evaluator_reset(&lookup->evaluator);
        *known = classify(&lookup->evaluator, &lookup->analysis->groups) + 2;
    }
    return (classes->of_group[group] = *known) - 2;
}

void add_known_row(Lookup *lookup, Pass *pass, const Origin *origin, const KnownRow *row)
{
    int classes[1 + KDE_MAX_DIMS] = {row->group_class}, width = 1, spread = pass->spread_axis;

    EACH_AXIS (a, pass->axes)
        classes[width++] = row->axis_classes[a];
    Combination *combination = pass->last;
    if (combination == NULL || combination->origin != origin ||
        memcmp(combination->classes, classes, sizeof(int) * width) != 0)
        combination = pass->last = find_combination(lookup, pass, origin, classes);
    combination->rows += (double)row->times;
    for (int m = 0; m < pass->measure_count; m++) {
        int c = pass->columns[m];
        totals_add_value(&combination->totals[m], origin->codings[c], row->classes[c], row->keys[c],
                         row->times);
    }
    if (spread != NO_AXIS && row->classes[spread] != CLASS_NULL)
        add_point(lookup, combination_spread(combination),
                  (Point){value_of_key(origin->codings[spread], row->classes[spread], row->keys[spread]),
                          (double)row->times});
}

static bool tree_suits(const Pass *pass, const View *view)
{
    const Directory *directory = &view->contents->directory;
    int dims = directory->kept_whole ? directory->shape.columns : directory->shape.axes;

    for (int m = 0; m < pass->measure_count; m++)
        if (view->places[pass->columns[m]] >= dims)
            return false;
    return directory->tree_size > 0 && (view->group_mask == 0 || directory->tree_has_groups);
}

static bool has_heavy_tail(const View *view, int input)
{
    const Grid *grid = contents_grid(view->contents, 0);
    Coding coding = view->origin->codings[input];
    Totals totals = no_totals();
    Real scatter;

    if (grid == NULL || !coding.summable)
        return false;
    for (size_t cell = 0; grid->axis == NO_AXIS && cell < grid_cell_count(grid); cell++)
        totals_add_cell(&totals, &(CellPlace){grid, cell, packed_at(&grid->cell_rows, cell), 0},
                        view->places[input], coding, WANT_SUM | WANT_RANGE | WANT_SQUARES);
    if (totals.low >= totals.high || !totals_scatter(&totals, coding, &scatter))
        return false;
    Real range = raw_distance(coding, totals.low, totals.high);
    return range * range > HEAVY_ROW_SHARE * scatter;
}

/*
 * A tree keeps the extreme rows themselves, which a cut cell of a grid would spread. It also has an axis's
 * own distribution in buckets, and a histogram of it in every cell.
 */
static bool tree_is_finer(const Pass *pass, const View *view, size_t grid_cells)
{
    for (int m = 0; m < pass->measure_count; m++)
        if ((pass->wanted[m] & WANT_SUM) && has_heavy_tail(view, pass->columns[m]))
            return true;
    for (int m = 0; m < pass->measure_count; m++)
        if (pass->axes != 1U << pass->columns[m])
            return false;
    return view->group_mask == 0 ||
           (double)grid_cells < COARSE_GRID_SHARE * view->contents->stored->definition.sample_size;
}

static bool has_rounded_axis(const Pass *pass, const View *view)
{
    EACH_AXIS (a, pass->axes)
        if (view->origin->codings[a].rounded)
            return true;
    return false;
}

static bool estimate_pass(Lookup *lookup, Pass *pass, const View *view, bool use_grids)
{
    size_t grid_cells = use_grids && pass->spread_axis == NO_AXIS ? finest_grid_cells(pass, view) : 0;
    bool by_tree = tree_suits(pass, view) && !pass->needs_values, done = false;
    GridChoice choice = {0};

    if (by_tree && (grid_cells == 0 || tree_is_finer(pass, view, grid_cells)) &&
        !run_tree_pass(lookup, pass, view, grid_cells == 0 ? MAX_RESULT_GROUPS : FEW_BOXES, &done))
        return false;
    if (done || (grid_cells > 0 && !choose_grid(lookup, pass, view, true, &choice)))
        return done;
    if (choice.grid != NULL)
        return run_grid_pass(lookup, pass, view, &choice);
    return refuse(lookup, REFUSAL_UNSUPPORTED,
                  by_tree || grid_cells > 0
                      ? "the query divides the rows more finely than the synopsis does"
                      : "no grid has these columns together, and the tree cannot give these aggregates");
}

/* The exact ways come first. */
static bool run_pass(Lookup *lookup, Pass *pass, const View *view)
{
    const Directory *directory = &view->contents->directory;
    bool rounded = has_rounded_axis(pass, view), done = false;
    bool use_grids = !rounded && (view->origin->replicate < 0 || pass->spread_axis == NO_AXIS);
    GridChoice choice = {0};

    if (use_grids && !choose_grid(lookup, pass, view, false, &choice))
        return false;
    if (choice.grid != NULL)
        return run_grid_pass(lookup, pass, view, &choice);
    if (directory->kept_whole && !rounded && tree_suits(pass, view))
        return (pass->needs_values || pass->spread_axis != NO_AXIS ||
                run_tree_pass(lookup, pass, view, FEW_BOXES, &done)) &&
               (done || run_rows_pass(lookup, pass, view));
    if (lookup->exact_only)
        return refuse(lookup, REFUSAL_TOO_WIDE, "no grid has the query's bounds as edges");
    return estimate_pass(lookup, pass, view, use_grids);
}

void mark_misspelled_calls(Lookup *lookup, uint32 inputs)
{
    ListCell *cell;

    foreach (cell, lookup->analysis->calls) {
        BoundCall *bound = lfirst(cell);
        bound->misspelled |= spelling_use((Node *)bound->argument, inputs) != SPELLING_IGNORED;
    }
}

/* An aggregate may be off in its digits, since it then has an interval. A key of unchanged SQL may not. */
static bool depends_on_spelling(const Lookup *lookup, uint32 inputs)
{
    const Analysis *analysis = lookup->analysis;
    ListCell *cell;

    foreach (cell, analysis->calls)
        if (spelling_use((Node *)((const BoundCall *)lfirst(cell))->argument, inputs) == SPELLING_OBSERVED)
            return true;
    return spelling_use((Node *)analysis->conditions, inputs) == SPELLING_OBSERVED ||
           spelling_use((Node *)analysis->key_expressions, inputs) >=
               (lookup->plain ? SPELLING_PASSED : SPELLING_OBSERVED);
}

/* A segment has keys alone, from which the query's expressions get values that are rebuilt. */
static bool apply_spellings(Lookup *lookup, const Origin *origin)
{
    Analysis *analysis = lookup->analysis;
    uint32 unspelled = 0;

    for (int input = 0; input < FIRST_GROUP_INPUT; input++) {
        if (analysis->columns[input] != NULL && origin->spellings[input] == SPELLING_UNKNOWN)
            unspelled |= 1U << input;
        if (input < KDE_MAX_DIMS && analysis->axes[input] != NULL)
            analysis->axes[input]->spelling = origin->spellings[input];
    }
    if ((unspelled & ~analysis->unspelled) == 0)
        return true;
    analysis->unspelled |= unspelled;
    mark_misspelled_calls(lookup, unspelled);
    return !depends_on_spelling(lookup, unspelled) ||
           refuse(lookup, REFUSAL_UNSUPPORTED,
                  "the query depends on how equal numbers are written, as 8 and 8.00 or 0 and -0, which the "
                  "synopsis does not know");
}

bool add_segment(Lookup *lookup, const View *view)
{
    const Sampling *sampling = &view->contents->directory.sampling;
    double run = view->group_mask != 0 ? sampling->clustering[view->contents->directory.shape.axes] : 1;
    ListCell *cell;

    if (sampling->replicates > 0) {
        if (lookup->exact_only || (lookup->plain && needs_every_group(lookup->request)))
            return refuse(lookup, REFUSAL_TOO_WIDE, "a sample of blocks may have missed a group");
        for (int a = 0; a < KDE_MAX_DIMS; a++)
            run = lookup->analysis->axes[a] != NULL ? Max(run, sampling->clustering[view->places[a]]) : run;
        lookup->missed = Max(lookup->missed, Max(run, 1) * sampling->weight);
    }
    if (!apply_spellings(lookup, view->origin))
        return false;
    foreach (cell, lookup->analysis->passes)
        if (!run_pass(lookup, lfirst(cell), view))
            return false;
    return true;
}
