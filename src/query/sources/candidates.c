#include "query/sources/candidates.h"

#include "access/sysattr.h"
#include "optimizer/optimizer.h"

/* From the least accurate kind of synopsis to the most. */
typedef enum {
    TIER_TEXTBOOK,
    TIER_BLOCK_SAMPLE,
    TIER_CALIBRATED,
    TIER_WHOLE
} Tier;

/* More than any difference in fineness, which is a logarithm. */
#define TIER_MERIT 100
/* A tree of several columns shares its points among their histograms, as if it had at least so many. */
#define FEWEST_SHARING_HISTOGRAMS 4

typedef struct Ranked {
    const StoredSynopsis *stored;
    double merit;
} Ranked;

const List *request_leaves(const Request *request)
{
    return request->leaves != NULL ? *request->leaves : cached_leaves(request->relid);
}

static Tier tier_of(const StoredSynopsis *stored)
{
    if (!stored->definition.calibrate)
        return TIER_TEXTBOOK;
    if (((const Segment *)linitial(stored->segments))->sampled)
        return TIER_BLOCK_SAMPLE;
    return stored->rows > stored->definition.sample_size ? TIER_CALIBRATED : TIER_WHOLE;
}

/*
 * Higher is better. Of c cells in d dimensions, a bound cuts c^(1 - 1/d). Each holds 1/c of the rows and errs
 * by itself, so the error falls as c^(1/2 + 1/2d). A request on one column reads that column's histogram
 * instead, whose error falls as its buckets grow in number.
 */
static double fineness(const StoredSynopsis *stored, bool one_column)
{
    int points = stored->definition.sample_size;
    int axes = list_length(stored->columns);
    int dimensions = axes + list_length(stored->group_by);

    if (tier_of(stored) == TIER_TEXTBOOK)
        return log(points) - dimensions;
    if (one_column)
        return log(points / (dimensions == 1 ? 2.0 : Max(axes, FEWEST_SHARING_HISTOGRAMS)));
    return log(points) * (0.5 + 0.5 / dimensions);
}

/* The table's synopsis on the same columns and groups, or NULL. */
static const StoredSynopsis *matching_synopsis(Oid relid, const Definition *definition)
{
    return find_same_synopsis(cached_synopses(relid), definition);
}

/* A partitioned table has only the definition, so a partition's synopsis is judged in its place. */
static double merit_of(const StoredSynopsis *stored, Oid first_leaf, bool one_column)
{
    const StoredSynopsis *of_leaf = NULL;

    if (OidIsValid(first_leaf) && stored->relid != first_leaf)
        of_leaf = matching_synopsis(first_leaf, &stored->definition);

    const StoredSynopsis *judged = of_leaf != NULL ? of_leaf : stored;
    return TIER_MERIT * tier_of(judged) + fineness(judged, one_column);
}

static bool has_column(const StoredSynopsis *stored, AttrNumber number)
{
    const Stamp *stamp = last_segment(stored)->stamp;

    for (int i = 0; i < list_length(stored->inputs); i++)
        if (stamp->columns[i].number == number)
            return true;
    return false;
}

/* `numbers` is as pull_varattnos gives it. This quick test spares most analyses that would fail. */
static bool has_columns(const StoredSynopsis *stored, const Bitmapset *numbers)
{
    for (int member = bms_next_member(numbers, -1); member >= 0; member = bms_next_member(numbers, member))
        if (!has_column(stored, (AttrNumber)(member + FirstLowInvalidHeapAttributeNumber)))
            return false;
    return true;
}

/* Stable, so that the earlier of two equals is tried first. */
static void insert_by_merit(Ranked *ranked, int count, Ranked next)
{
    int place = count;

    while (place > 0 && ranked[place - 1].merit < next.merit) {
        ranked[place] = ranked[place - 1];
        place--;
    }
    ranked[place] = next;
}

static List *rank_synopses(const Request *request, const List *synopses, Oid first_leaf)
{
    Ranked *ranked = palloc(sizeof(Ranked) * list_length(synopses));
    Bitmapset *numbers = NULL;
    List *sorted = NIL;
    int count = 0;
    ListCell *cell;

    pull_varattnos((Node *)request_expressions(request), TABLE_VARNO, &numbers);
    bool one_column = bms_num_members(numbers) == 1;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);

        /* A descendant may number its columns otherwise. */
        if (stored->relid == request->relid && !has_columns(stored, numbers))
            continue;
        insert_by_merit(ranked, count, (Ranked){stored, merit_of(stored, first_leaf, one_column)});
        count++;
    }
    for (int i = 0; i < count; i++)
        sorted = lappend(sorted, (void *)ranked[i].stored);
    return sorted;
}

static Oid first_leaf_with_synopses(const Request *request)
{
    const List *leaves = request_leaves(request);
    ListCell *cell;

    foreach (cell, leaves)
        if (cached_synopses(lfirst_oid(cell)) != NIL)
            return lfirst_oid(cell);
    return InvalidOid;
}

/* Partitions may have been built one by one, so the first that has synopses offers its own too. */
List *candidate_synopses(const Request *request)
{
    List *synopses = list_copy(cached_synopses(request->relid));
    Oid first_leaf = first_leaf_with_synopses(request);

    if (OidIsValid(first_leaf) && first_leaf != request->relid) {
        List *of_leaf = cached_synopses(first_leaf);
        ListCell *cell;

        foreach (cell, of_leaf)
            if (matching_synopsis(request->relid, &((const StoredSynopsis *)lfirst(cell))->definition) ==
                NULL)
                synopses = lappend(synopses, lfirst(cell));
    }
    return list_length(synopses) > 1 ? rank_synopses(request, synopses, first_leaf) : synopses;
}

/* -1 if the synopsis lacks it. An axis can stand for a measure, but not a measure for an axis. */
static int place_of_input(const Inputs *inputs, int input, const StoredSynopsis *stored)
{
    const char *name = inputs->columns[input]->name;

    if (input >= FIRST_GROUP_INPUT)
        return column_position(stored->group_by, name);

    int axis = column_position(stored->columns, name);
    if (axis >= 0 || input < inputs->axis_count)
        return axis;

    int measure = column_position(stored->measures, name);
    return measure >= 0 ? list_length(stored->columns) + measure : -1;
}

static bool find_places(const Inputs *inputs, const StoredSynopsis *stored, Places *places)
{
    for (int input = 0; input < FIRST_JOINED_INPUT; input++) {
        if (inputs->columns[input] == NULL)
            continue;
        places->of_input[input] = place_of_input(inputs, input, stored);
        if (places->of_input[input] < 0)
            return false;
    }
    return true;
}

const StoredSynopsis *synopsis_of_leaf(const Inputs *inputs, const StoredSynopsis *chosen, Oid leaf,
                                       Places *places)
{
    const StoredSynopsis *same =
        leaf == chosen->relid ? chosen : matching_synopsis(leaf, &chosen->definition);
    List *synopses = cached_synopses(leaf);
    ListCell *cell;

    if (same != NULL && find_places(inputs, same, places))
        return same;
    foreach (cell, synopses)
        if (find_places(inputs, lfirst(cell), places))
            return lfirst(cell);
    return NULL;
}
