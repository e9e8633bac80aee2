#include "maintenance/fold.h"

#include <math.h>

#include "maintenance/budget.h"
#include "maintenance/fold_rows.h"
#include "maintenance/segment_finish.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/group_limits.h"
#include "synopsis/segment/change_segment.h"
#include "synopsis/segment/segment_fold.h"

/* The shares and limits in this file are empirical. */

/*
 * Once the rows that came and went are this share of those that there are, the tree describes another table.
 */
#define WORN_SHARE 0.5
/* Every query reads the recent rows, and every fold that passes them on rewrites the grids. */
#define RECENT_SHARE 0.003
#define FEWEST_RECENT_ROWS 1024
#define MOST_RECENT_ROWS 32768
/* A tree of cells cannot be added to, so rows are kept whole until they are worth one of MAX_SEGMENTS. */
#define KEPT_SHARE 0.015
#define FEWEST_KEPT_ROWS 4096
#define MOST_KEPT_ROWS 524288
/* Under max_bytes, rows that are kept whole get this share of it, at so many bytes a value. */
#define KEPT_SHARE_OF_BYTES 0.02
#define BYTES_A_KEPT_VALUE 3
/* A small tree has fewer cells to average over, so its share of the points is raised. */
#define POINTS_FACTOR 2
#define FEWEST_POINTS 1024

typedef struct Fold {
    const TableBuild *build;
    StoredSynopsis *stored;
    FoldZeal zeal;
    Host host;
    Contents *first;  /* segment */
    ChangedRows rows; /* that the grids lack: the log's, and the recent segments' */
    Spelling spellings[MAX_GRID_COLUMNS];
    int64 rows_after;
    /* What is to be stored: */
    int kept_segments;
    NewSegment *new_first; /* NULL if it stays as it is */
    List *new_segments;
    bool succeeded;
} Fold;

static Contents *open_segment(const StoredSynopsis *stored, int position)
{
    Contents *contents = palloc(sizeof(Contents));

    *contents = (Contents){
        .memory = CurrentMemoryContext, .stored = stored, .segment = list_nth(stored->segments, position)};
    contents_open(contents);
    return contents;
}

/* Takes the last segments' rows back, for as long as they have this role and keep every row. */
static bool take_back_segments(Fold *fold, SegmentRole role, ChangedRows *rows)
{
    while (fold->kept_segments > 1) {
        Contents *contents = open_segment(fold->stored, fold->kept_segments - 1);

        if (contents->problem == NULL && contents->directory.role != role)
            break;
        if (contents_tree(contents) == NULL)
            return false;
        if (contents->tree->kind != TREE_WHOLE)
            break;
        if (!add_kept_rows(contents, rows))
            return false;
        fold->kept_segments--;
    }
    return true;
}

static bool gather_rows(Fold *fold, const Images *images)
{
    const Directory *directory = &fold->first->directory;

    if ((double)images->count * (double)changed_row_bytes(directory->shape.columns) > budget_memory())
        return false;
    fold->rows.columns = directory->shape.columns;
    memcpy(fold->spellings, directory->spellings, sizeof fold->spellings);
    return add_logged_rows(fold->build->table, fold->stored, &directory->shape, images, &fold->rows,
                           fold->spellings) &&
           take_back_segments(fold, SEGMENT_RECENT, &fold->rows);
}

/* The smallest grid has the sums of the whole table. */
static bool has_lost_a_sum(const Fold *fold)
{
    const Grid *totals = fold->first->directory.grid_count > 0 ? contents_grid(fold->first, 0) : NULL;

    return totals != NULL && loses_a_sum(totals, &fold->first->directory.shape, &fold->rows);
}

/* A table that is kept whole is quickly read again, and then knows its extremes again. */
static bool is_worn(const Fold *fold, ChangeCounts changes)
{
    double changed = (double)fold->first->directory.folded_rows + (double)(changes.added + changes.removed);

    if (changes.removed > 0 && fold->rows_after <= fold->stored->definition.sample_size)
        return true;
    return changed >= WORN_SHARE * (double)fold->rows_after || has_lost_a_sum(fold);
}

static double most_rows_in_bytes(const Fold *fold, int columns)
{
    int64 max_bytes = fold->stored->definition.max_bytes;

    return max_bytes > 0 ? KEPT_SHARE_OF_BYTES * (double)max_bytes / (BYTES_A_KEPT_VALUE * (columns + 1))
                         : HUGE_VAL;
}

static double most_kept_rows(const Fold *fold, int columns)
{
    double rows = KDE_CLAMP(KEPT_SHARE * (double)fold->rows_after, FEWEST_KEPT_ROWS, MOST_KEPT_ROWS);

    return Min(rows, most_rows_in_bytes(fold, columns));
}

/* A block sample's grids are not the table's, and the textbook estimator has none. */
static bool has_exact_grids(const Fold *fold)
{
    return fold->first->directory.grid_count > 0 && !fold->first->segment->sampled;
}

static bool can_stay_recent(const Fold *fold, ChangeCounts changes)
{
    const Directory *directory = &fold->first->directory;
    int columns = directory->shape.columns;
    double recent = KDE_CLAMP(RECENT_SHARE * (double)fold->rows_after, FEWEST_RECENT_ROWS, MOST_RECENT_ROWS);
    double most = has_exact_grids(fold) ? Min(recent, most_rows_in_bytes(fold, columns))
                                        : most_kept_rows(fold, columns);

    /* Only the first segment says how values are written. */
    if (memcmp(fold->spellings, directory->spellings, sizeof fold->spellings) != 0)
        return false;
    if (changes.added + changes.removed == 0)
        return true;
    return directory->shape.axes > 0 && columns <= KDE_MAX_DIMS &&
           (double)(changes.added + changes.removed) <= most;
}

static NewSegment *new_segment(Bytes content, const Dictionaries *dictionaries, int64 rows)
{
    NewSegment *segment = palloc(sizeof(NewSegment));

    *segment = (NewSegment){.content = content, .rows = rows, .bytes = (int64)content.size};
    add_dictionaries(segment, dictionaries);
    return segment;
}

static NewSegment *segment_of_changes(const Fold *fold, const ChangeSpec *spec, int64 rows)
{
    Dictionaries dictionaries;
    Bytes content;

    check_status(make_change_segment(&fold->host, spec, &dictionaries, &content), "the changed rows");
    return new_segment(content, &dictionaries, rows);
}

static void keep_as_recent(Fold *fold, ChangeCounts changes)
{
    const Directory *directory = &fold->first->directory;
    ChangeSpec spec = {.table = directory,
                       .role = SEGMENT_RECENT,
                       .rows = &fold->rows,
                       .has_groups = directory->shape.group_columns > 0};

    if (changes.added > 0)
        fold->new_segments = lappend(fold->new_segments, segment_of_changes(fold, &spec, changes.added));
    spec.is_gone = true;
    if (changes.removed > 0)
        fold->new_segments = lappend(fold->new_segments, segment_of_changes(fold, &spec, -changes.removed));
}

static size_t dictionary_bytes(const Dictionaries *dictionaries)
{
    size_t bytes = 0;

    for (int c = 0; c < dictionaries->columns; c++)
        bytes += dictionaries->values[c].bytes;
    return bytes;
}

/* Groups that have no rows left still count, so only a build can tell whether there are too many. */
static bool fold_grids(Fold *fold)
{
    const SynopsisSpec *spec = make_spec(fold->build, &fold->stored->definition);
    Dictionaries dictionaries;
    SegmentFold work = {.rows = &fold->rows,
                        .spellings = fold->spellings,
                        .zoned = zoned_axes(spec),
                        .zone = zone_of_grids(spec),
                        .dictionaries = &dictionaries};
    FoldedSegment folded;
    size_t size;

    if (!read_dictionaries(fold->first, &dictionaries) ||
        !catalog_read_slice(fold->stored, fold->first->segment, 0, INT32_MAX, &work.content, &size))
        return false;
    check_status(fold_into_segment(&fold->host, &work, &folded), "the synopsis with its changes");
    if (folded.groups > MAX_GROUPS || dictionary_bytes(&dictionaries) > MAX_LABEL_BYTES_IN_ALL)
        return false;

    fold->new_first = new_segment(folded.content, &dictionaries, fold->rows_after);
    return true;
}

/* A tree of cells goes before the whole ones, which the next fold takes back. */
static bool add_tree(Fold *fold, ChangeSpec spec, int64 rows)
{
    const Definition *definition = &fold->stored->definition;
    bool is_exact = fold->first->directory.kept_whole;

    if (rows == 0)
        return true;
    if ((double)rows <= (is_exact ? definition->sample_size : most_kept_rows(fold, spec.rows->columns))) {
        fold->new_segments = lappend(fold->new_segments, segment_of_changes(fold, &spec, 0));
        return true;
    }
    if (is_exact || contents_tree(fold->first) == NULL)
        return false;

    double points =
        POINTS_FACTOR * (double)definition->sample_size * (double)rows / (double)Max(fold->rows_after, 1);
    spec.points = (size_t)Min(Max(points, FEWEST_POINTS), definition->sample_size);
    spec.sample_rows = sample_rows(spec.points);
    spec.seed = definition->seed;
    spec.bandwidth = &fold->first->tree->bandwidth;
    fold->new_segments = lcons(segment_of_changes(fold, &spec, 0), fold->new_segments);
    return true;
}

/*
 * They have only the columns that the first tree has, so a change to a measure alone leaves nothing in them.
 */
static bool fold_trees(Fold *fold)
{
    const Directory *directory = &fold->first->directory;
    ChangedRows rows = {.columns = directory->kept_whole ? directory->shape.columns : directory->shape.axes};
    ChangeSpec spec = {.table = directory,
                       .role = SEGMENT_IN_GRIDS,
                       .rows = &rows,
                       .has_groups = directory->tree_has_groups};

    if (directory->tree_size == 0)
        return true;
    add_projected_rows(&fold->rows, spec.has_groups, &rows);
    if (!take_back_segments(fold, SEGMENT_IN_GRIDS, &rows))
        return false;

    ChangeCounts changes = count_changes(&rows);
    if (!add_tree(fold, spec, changes.added))
        return false;
    spec.is_gone = true;
    return add_tree(fold, spec, changes.removed);
}

static bool has_room(const Fold *fold)
{
    int64 bytes = fold->new_first != NULL ? fold->new_first->bytes - fold->first->segment->bytes : 0;
    ListCell *cell;

    for (int i = 0; i < fold->kept_segments; i++)
        bytes += ((const Segment *)list_nth(fold->stored->segments, i))->bytes;
    foreach (cell, fold->new_segments)
        bytes += ((const NewSegment *)lfirst(cell))->bytes;
    return fold->kept_segments + list_length(fold->new_segments) <= MAX_SEGMENTS &&
           !outgrows_limit(&fold->stored->definition, bytes);
}

static bool make_segments(Fold *fold, const Images *images)
{
    fold->first = open_segment(fold->stored, 0);
    if (fold->first->problem != NULL || !gather_rows(fold, images))
        return false;

    ChangeCounts changes = count_changes(&fold->rows);
    if (fold->zeal == FOLD_UNLESS_WORN && is_worn(fold, changes))
        return false;
    if (can_stay_recent(fold, changes))
        keep_as_recent(fold, changes);
    else if (!has_exact_grids(fold) || !fold_grids(fold) || !fold_trees(fold))
        return false;
    return has_room(fold);
}

static void try_to_make_segments(void *argument)
{
    Fold *fold = argument;

    fold->succeeded = make_segments(fold, &logged_changes_of(fold->build)->images);
}

static Stamp *stamp_after_fold(const Fold *fold)
{
    StoredSynopsis *stored = fold->stored;
    bool has_removals = (last_segment(stored)->stamp->flags & STAMP_HAS_REMOVALS) ||
                        logged_changes_of(fold->build)->images.removed > 0;
    Stamp *stamp = stamp_for(fold->build, &stored->definition, &stored->inputs);

    stamp_rows(stamp, fold->rows_after, ((const Segment *)linitial(stored->segments))->sampled);
    if (has_removals)
        stamp->flags |= STAMP_HAS_REMOVALS;
    return stamp;
}

static void restamp(const Fold *fold, Segment *segment, Stamp *stamp)
{
    segment->stamp = stamp;
    segment->build_snapshot = fold->build->build_snapshot;
    segment->checked_at = fold->build->began;
}

static void store_fold(const Fold *fold)
{
    StoredSynopsis *stored = fold->stored;
    Stamp *stamp = stamp_after_fold(fold);

    catalog_delete_from(stored, fold->kept_segments);
    stored->segments = list_truncate(stored->segments, fold->kept_segments);
    if (fold->new_first != NULL) {
        Segment *first = linitial(stored->segments);

        restamp(fold, first, stamp);
        first->rows = fold->new_first->rows;
        first->bytes = (int32)fold->new_first->bytes;
        catalog_rewrite(stored, 0, fold->new_first->group_texts, fold->new_first->content);
    }

    if (fold->new_segments != NIL) {
        store_segments(fold->build, stored, stamp, fold->new_segments);
    } else if (last_segment(stored)->stamp != stamp) {
        restamp(fold, last_segment(stored), stamp);
        catalog_update_last(stored);
    }
}

static List *copy_segments(const List *segments)
{
    List *copies = NIL;
    ListCell *cell;

    foreach (cell, segments)
        copies = lappend(copies, memcpy(palloc(sizeof(Segment)), lfirst(cell), sizeof(Segment)));
    return copies;
}

/*
 * An expression may fail on a row that has gone again. If the table still has such a row, the build will say
 * so.
 */
bool fold_synopsis(const TableBuild *build, const StoredSynopsis *stored, FoldZeal zeal)
{
    const LoggedChanges *changes = logged_changes_of(build);
    const Images *images = &changes->images;
    MemoryContext memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp fold", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(memory);
    StoredSynopsis own = *stored;
    Fold fold = {.build = build,
                 .stored = &own,
                 .zeal = zeal,
                 .host = host_in(memory),
                 .rows_after = stored->rows + images->count - 2 * images->removed,
                 .kept_segments = list_length(stored->segments),
                 .succeeded = images->count == 0};

    own.segments = copy_segments(stored->segments);
    if (images->count > 0 && !changes->too_many && fold.rows_after >= 0) {
        ErrorData *error = attempt(try_to_make_segments, &fold);

        if (error != NULL && is_passing_error(error))
            ReThrowError(error);
        if (error != NULL && ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_INTERNAL_ERROR)
            ereport(LOG, errmsg("kdeaqp builds a synopsis again after an internal error in a fold: %s",
                                error->message));
    }
    if (fold.succeeded)
        store_fold(&fold);

    MemoryContextSwitchTo(caller);
    MemoryContextDelete(memory);
    return fold.succeeded;
}
