#include "maintenance/refresh.h"

#include "utils/rel.h"

#include "maintenance/append.h"
#include "maintenance/budget.h"
#include "maintenance/build.h"
#include "maintenance/fold.h"
#include "maintenance/progress.h"
#include "maintenance/settle.h"
#include "pg/user_table.h"
#include "tracking/log_upkeep.h"

/* Also folds, since only that shows whether it can be done. */
static RefreshAction follow_log(const TableBuild *build, StoredSynopsis *stored, double min_stale)
{
    if (!is_tracked(build, stored) || is_due_to_forget(stored))
        return REFRESH_REBUILT;

    const Images *images = &logged_changes_of(build)->images;
    if (images->count > 0 && (double)images->changed_rows <= min_stale * (double)Max(stored->rows, 1))
        return REFRESH_UNCHANGED;

    /* A fold of nothing notes that the synopsis was checked. */
    if (!fold_synopsis(build, stored, FOLD_UNLESS_WORN))
        return REFRESH_REBUILT;
    if (images->count == 0)
        return REFRESH_UNCHANGED;
    return images->removed > 0 ? REFRESH_FOLDED : REFRESH_APPENDED;
}

static bool wants_tracking(const TableBuild *build, const StoredSynopsis *stored)
{
    return stored->definition.track && can_be_tracked(build->table);
}

/* Storing its definition again tells the worker to see to new partitions. */
static bool lacks_log_head(const TableBuild *build, const StoredSynopsis *stored)
{
    return stored->definition.track && OidIsValid(log_relid()) && !read_log(build->relid, NO_IMAGES).has_head;
}

static RefreshAction choose_action(const TableBuild *build, RefreshTask *task, double min_stale)
{
    StoredSynopsis *stored = task->stored;

    if (stored == NULL || !stored_validate(stored, build->table))
        return REFRESH_REBUILT;
    if (min_stale < 0 && stored->definition.append_key == NULL)
        return REFRESH_REBUILT;
    if (build->table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
        return lacks_log_head(build, stored) ? REFRESH_REBUILT : REFRESH_UNCHANGED;
    if (wants_tracking(build, stored))
        return follow_log(build, stored, min_stale);
    return choose_by_counters(build, task, min_stale);
}

/* A partition keeps the options that it was last built with. */
static void rebuild_synopses(const TableBuild *build, const List *tasks, double byte_share)
{
    List *definitions = NIL;
    ListCell *cell;

    foreach (cell, tasks) {
        RefreshTask *task = lfirst(cell);

        if (task->stored != NULL)
            definitions = lappend(definitions, &task->stored->definition);
        else
            definitions = lappend(definitions, share_of_definition(task->result->definition, byte_share));
    }
    build_table(build, definitions);
}

static List *tasks_with_action(const List *tasks, RefreshAction action)
{
    List *chosen = NIL;
    ListCell *cell;

    foreach (cell, tasks) {
        RefreshTask *task = lfirst(cell);

        if (task->result->action == action)
            chosen = lappend(chosen, task);
    }
    return chosen;
}

/* Takes a list of Refreshed, and sets the action of each. */
static void refresh_table(Oid relid, const List *results, double min_stale, double byte_share)
{
    TableBuild build = begin_table_build(relid);
    List *tasks = NIL, *untracked = NIL;
    ListCell *cell;

    foreach (cell, results) {
        RefreshTask *task = palloc0(sizeof(RefreshTask));

        task->result = lfirst(cell);
        task->stored = catalog_find(relid, task->result->definition);
        task->result->action = choose_action(&build, task, min_stale);
        tasks = lappend(tasks, task);
        if (task->stored != NULL && !wants_tracking(&build, task->stored))
            untracked = lappend(untracked, task);
    }

    /* Appending comes first, since it can turn out that a synopsis must be rebuilt. */
    append_new_rows(&build, tasks_with_action(untracked, REFRESH_APPENDED));
    rebuild_synopses(&build, tasks_with_action(tasks, REFRESH_REBUILT), byte_share);
    settle_tracking(&build);
    end_table_build(&build);
}

/* Of the synopses that still resolve. The others can never be built again, and are deleted. */
static List *definitions_to_refresh(const List *synopses)
{
    List *definitions = NIL;
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);

        if (!stored_resolve_definition(stored)) {
            catalog_delete(stored);
            tidy_log(stored->relid);
            continue;
        }
        require_access(stored->relid, stored_columns(stored));
        definitions = lappend(definitions, &stored->definition);
    }
    return definitions;
}

static bool is_done(const List *done, Oid relid, const Definition *definition)
{
    for (int i = 0; i < list_length(done); i++) {
        const Refreshed *result = list_nth(done, i);

        if (result->relid == relid && same_synopsis(result->definition, definition))
            return true;
    }
    return false;
}

/* A Refreshed for each of the definitions that is still to be done on the table. */
static List *pending_results(Oid relid, const List *definitions, const List *done)
{
    List *results = NIL;
    ListCell *cell;

    foreach (cell, definitions) {
        const Definition *definition = lfirst(cell);

        if (is_done(done, relid, definition))
            continue;
        Refreshed *result = palloc(sizeof(Refreshed));
        *result = (Refreshed){.relid = relid, .definition = definition, .action = REFRESH_UNCHANGED};
        results = lappend(results, result);
    }
    return results;
}

/* New partitions can take a family past its limit. Then all are built again, with smaller shares. */
static void keep_within_max_bytes(const List *family, Definition *definition, const List *results)
{
    ListCell *cell;

    if (definition->max_bytes == 0 || get_rel_relkind(linitial_oid(family)) != RELKIND_PARTITIONED_TABLE)
        return;
    if (!exceeds_limit(definition, family_bytes(family, definition)))
        return;

    build_family(family, list_make1(definition));
    foreach (cell, results) {
        Refreshed *result = lfirst(cell);

        if (result->definition == definition)
            result->action = REFRESH_REBUILT;
    }
}

List *refresh_family(const List *family, double min_stale, const List *done)
{
    List *synopses = catalog_read(linitial_oid(family), NULL);
    const double *shares = byte_shares(family);
    List *definitions = definitions_to_refresh(synopses);
    List *results = NIL;
    ListCell *cell;

    /* Among several tables, those that have not changed are always left alone. */
    if (list_length(family) > 1)
        min_stale = Max(min_stale, 0);

    for (int i = 0; i < list_length(family); i++) {
        Oid relid = list_nth_oid(family, i);
        List *pending = pending_results(relid, definitions, done);

        progress_table(relid, i + 1, list_length(family));
        if (pending != NIL)
            refresh_table(relid, pending, min_stale, shares[i]);
        results = list_concat(results, pending);
    }

    foreach (cell, definitions)
        keep_within_max_bytes(family, lfirst(cell), results);
    return results;
}

List *missing_definitions(Oid member, const List *definitions)
{
    char kind = get_rel_relkind(member);
    List *missing = NIL;
    ListCell *cell;

    if ((kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE) || is_other_sessions(member))
        return NIL;
    foreach (cell, definitions)
        if (catalog_find(member, lfirst(cell)) == NULL)
            missing = lappend(missing, lfirst(cell));
    return missing;
}

void build_new_members(const List *family, const List *definitions)
{
    const double *shares = byte_shares(family);
    ListCell *cell;

    for (int i = 0; i < list_length(family); i++) {
        List *missing = missing_definitions(list_nth_oid(family, i), definitions);

        if (missing != NIL)
            refresh_table(list_nth_oid(family, i), pending_results(list_nth_oid(family, i), missing, NIL), 0,
                          shares[i]);
    }
    foreach (cell, definitions)
        keep_within_max_bytes(family, lfirst(cell), NIL);
}
