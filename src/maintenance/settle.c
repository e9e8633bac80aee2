#include "maintenance/settle.h"

#include "maintenance/fold.h"
#include "pg/attempt.h"
#include "pg/user_table.h"
#include "tracking/log_upkeep.h"

void warn_of_failure(Oid relid, const ErrorData *error)
{
    ereport(
        WARNING, errcode(error->sqlerrcode),
        errmsg("could not refresh the synopses of table %s: %s", table_label(relid), error->message),
        error->sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED
            ? errdetail("The table has outgrown a synopsis. Drop that with kde_drop; or, if kde_build(tbl) "
                        "chose it, call that again.")
            : 0,
        error->hint != NULL ? errhint("%s", error->hint) : 0);
}

typedef struct BuildAttempt {
    const TableBuild *build;
    const List *definitions;
} BuildAttempt;

static void run_build(void *argument)
{
    const BuildAttempt *work = argument;

    build_table(work->build, work->definitions);
}

/*
 * They share a scan if they can. A lock or a lack of memory is no fault of theirs, and ends the whole turn.
 */
bool build_each(const TableBuild *build, const List *definitions)
{
    BuildAttempt work = {.build = build, .definitions = definitions};
    ErrorData *error = definitions != NIL ? attempt(run_build, &work) : NULL;
    bool succeeded = true;
    ListCell *cell;

    if (error == NULL)
        return true;
    if (is_passing_error(error))
        ReThrowError(error);
    if (list_length(definitions) == 1) {
        warn_of_failure(build->relid, error);
        return false;
    }

    foreach (cell, definitions)
        succeeded &= build_each(build, list_make1(lfirst(cell)));
    return succeeded;
}

static bool is_up_to_date(const TableBuild *build, const StoredSynopsis *stored)
{
    return same_epoch(epoch_of_stamp(last_segment(stored)->stamp), epoch_of_stamp(build->stamp));
}

static bool bring_others_along(const TableBuild *build, const List *synopses)
{
    List *unfolded = NIL;
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);

        if (!is_up_to_date(build, stored) && is_tracked(build, stored) &&
            !fold_synopsis(build, stored, FOLD_IF_POSSIBLE))
            unfolded = lappend(unfolded, &stored->definition);
    }
    return build_each(build, unfolded);
}

static bool empty_log(const TableBuild *build, const List *synopses)
{
    bool succeeded = bring_others_along(build, synopses);

    advance_log(build->table, epoch_of_stamp(build->stamp), synopses);
    return succeeded;
}

bool settle_and_empty_log(const TableBuild *build)
{
    return empty_log(build, synopses_to_track(build->relid));
}

void settle_tracking(const TableBuild *build)
{
    List *synopses = synopses_to_track(build->relid);
    ListCell *cell;

    foreach (cell, synopses) {
        if (is_up_to_date(build, lfirst(cell))) {
            (void)empty_log(build, synopses);
            return;
        }
    }
    tidy_log(build->relid);
}
