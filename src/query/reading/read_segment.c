#include "query/reading/read_segment.h"

#include "pg/keys.h"
#include "query/conditions/spelling_use.h"
#include "query/reading/choose_structure.h"
#include "query/reading/sample_limits.h"
#include "query/sources/unavailable.h"

static Spelling stored_spelling(const Directory *directory, int place, const Column *column)
{
    Spelling declared = spelling_of_type(column->type, column->typmod);

    /* The key of a rounded numeric does not even give back its value. */
    if (directory->shape.codings[place].rounded)
        return SPELLING_UNKNOWN;
    return declared != SPELLING_NO_VALUES ? declared : directory->spellings[place];
}

static Origin origin_of_segment(const Inputs *inputs, const Source *source, const Directory *directory)
{
    const Sampling *sampling = &directory->sampling;
    Origin origin = {.replicate = sampling->replicates > 0 ? sampling->replicate : NOT_SAMPLED,
                     .weight = sampling->weight,
                     .removed = source->changes.removed,
                     .table = source->changes.removed > 0 ? source->relid : InvalidOid};

    for (int input = 0; input < FIRST_GROUP_INPUT; input++) {
        if (inputs->columns[input] == NULL)
            continue;

        int place = source->places.of_input[input];
        origin.codings[input] = directory->shape.codings[place];
        origin.spellings[input] = stored_spelling(directory, place, inputs->columns[input]);
    }
    return origin;
}

static unsigned used_group_columns(const Inputs *inputs, const Places *places)
{
    unsigned mask = 0;

    EACH_AXIS (g, inputs->group_columns)
        mask |= 1U << places->of_input[FIRST_GROUP_INPUT + g];
    return mask;
}

static uint32 unspelled_inputs(const Inputs *inputs, const Origin *origin)
{
    uint32 unspelled = 0;

    for (int input = 0; input < FIRST_GROUP_INPUT; input++)
        if (inputs->columns[input] != NULL && origin->spellings[input] == SPELLING_UNKNOWN)
            unspelled |= 1U << input;
    return unspelled;
}

/* An aggregate may be off in its digits, since it then has an interval. A key of unchanged SQL may not. */
static bool depends_on_spelling(const Analysis *analysis, uint32 inputs)
{
    SpellingUse harmful_in_key = analysis->plain ? SPELLING_PASSED : SPELLING_OBSERVED;
    ListCell *cell;

    foreach (cell, analysis->calls)
        if (spelling_use((Node *)((const BoundCall *)lfirst(cell))->argument, inputs) == SPELLING_OBSERVED)
            return true;
    return spelling_use((Node *)analysis->conditions, inputs) == SPELLING_OBSERVED ||
           spelling_use((Node *)analysis->key_expressions, inputs) >= harmful_in_key;
}

/* A segment has keys alone, from which the query's expressions get values that are rebuilt. */
static const Refusal *allow_for_spellings(const Analysis *analysis, const Origin *origin, Partials *partials)
{
    uint32 unspelled = unspelled_inputs(&analysis->inputs, origin);

    /* Most partitions are alike, and only the first need be checked. */
    if ((unspelled & ~partials->unspelled) == 0)
        return NULL;
    if (depends_on_spelling(analysis, unspelled))
        return refuse(
            REFUSAL_UNSUPPORTED,
            "the query depends on how equal numbers are written, as 8 and 8.00 or 0 and -0, which the "
            "synopsis does not know");
    partials->unspelled |= unspelled;
    return NULL;
}

/* All but its origin. */
static const Refusal *open_view(const Reading *reading, const Source *source, const Segment *segment,
                                SegmentView *view)
{
    Contents *contents = cached_contents(source->stored, segment);

    *view = (SegmentView){.reading = reading,
                          .contents = contents,
                          .directory = &contents->directory,
                          .places = source->places.of_input,
                          .group_mask = used_group_columns(&reading->analysis->inputs, &source->places)};
    return contents->problem != NULL ? refuse_unreadable(contents) : NULL;
}

const Origin *origin_of_changes(const Reading *reading, const Source *source, Partials *partials)
{
    const Contents *first = cached_contents(source->stored, linitial(source->stored->segments));
    Origin origin = origin_of_segment(&reading->analysis->inputs, source, &first->directory);

    origin.corrects_sample = is_sampled(&origin);
    origin.replicate = NOT_SAMPLED;
    origin.weight = 1;
    return find_origin(partials, &origin);
}

/* Sets a flag for each pass that has read the tree. */
static const Refusal *read_table_segment(SegmentView *view, const Source *source, Partials *partials,
                                         bool *by_tree)
{
    const Analysis *analysis = view->reading->analysis;
    Origin origin = origin_of_segment(&analysis->inputs, source, view->directory);

    view->origin = find_origin(partials, &origin);
    RETURN_IF_REFUSED(allow_for_block_sample(view, &partials->unseen));
    RETURN_IF_REFUSED(allow_for_spellings(analysis, view->origin, partials));
    for (int p = 0; p < partials->table_count; p++) {
        Structure read;

        RETURN_IF_REFUSED(read_best_structure(view, &partials->tables[p], &partials->unseen, &read));
        by_tree[p] = read == READ_TREE;
    }
    return NULL;
}

static const Refusal *read_change_segment(SegmentView *view, const Source *source, Partials *partials,
                                          const bool *by_tree)
{
    view->origin = origin_of_changes(view->reading, source, partials);
    for (int p = 0; p < partials->table_count; p++) {
        PartialTable *table = &partials->tables[p];

        if (view->directory->role == SEGMENT_IN_GRIDS && !by_tree[p])
            continue;
        RETURN_IF_REFUSED(read_changed_rows(
            view, view->directory->is_gone ? table_of_gone_rows(table) : table, &partials->unseen));
    }
    return NULL;
}

const Refusal *read_segments(const Reading *reading, const Source *source, Partials *partials)
{
    bool *by_tree = palloc0(sizeof(bool) * partials->table_count);
    ListCell *cell;

    foreach (cell, source->stored->segments) {
        SegmentView view;

        RETURN_IF_REFUSED(open_view(reading, source, lfirst(cell), &view));
        if (view.directory->role == SEGMENT_OF_TABLE)
            RETURN_IF_REFUSED(read_table_segment(&view, source, partials, by_tree));
        else
            RETURN_IF_REFUSED(read_change_segment(&view, source, partials, by_tree));
    }
    pfree(by_tree);
    return NULL;
}
