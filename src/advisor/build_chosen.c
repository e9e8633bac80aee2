#include "advisor/build_chosen.h"

#include "catalog/pg_inherits.h"

#include "advisor/choose_synopses.h"
#include "advisor/share_bytes.h"
#include "maintenance/budget.h"
#include "maintenance/build.h"
#include "pg/attempt.h"
#include "pg/group_limits.h"
#include "pg/group_text.h"
#include "pg/name_lists.h"
#include "pg/privileges.h"
#include "pg/user_table.h"

/* The default room grows to this for each partition, since every one has a synopsis of its own. */
#define DEFAULT_BYTES_A_PARTITION 64000.0
/* After a build that did not fit, the needs are taken to be this many times what they were thought to be. */
#define MARGIN_GROWTH 2

typedef struct ChosenBuild {
    const List *family;
    const SynopsisChoice *choice;
    bool track;
} ChosenBuild;

static void build_definitions(void *argument)
{
    const ChosenBuild *build = argument;
    const SynopsisChoice *choice = build->choice;
    bool may_exceed = choice->soft_limit && is_last_resort(choice);
    int64 bytes = 0;
    ListCell *cell;

    foreach (cell, choice->definitions)
        ((Definition *)lfirst(cell))->track = build->track;
    build_family(build->family, choice->definitions);

    foreach (cell, choice->definitions)
        bytes += family_bytes(build->family, lfirst(cell));
    if ((double)bytes > choice->max_bytes && !may_exceed)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), err_lack_of_room(),
                errmsg("max_bytes is %.0f, and the synopses of table %s take %lld", choice->max_bytes,
                       table_label(choice->relid), (long long)bytes),
                errhint("Raise max_bytes."));
}

static void leave_out(ColumnRole *column, const char *objection)
{
    column->role = ROLE_NONE;
    column->objection = objection;
}

static bool has_long_values(GroupCount count, int columns)
{
    return count.most_bytes + LABEL_BYTES_A_COLUMN * columns > MAX_LABEL_BYTES ||
           (count.mean_bytes + LABEL_BYTES_A_COLUMN * columns) * count.combinations > MAX_LABEL_BYTES_IN_ALL;
}

/* If the definition's groups are beyond a limit, leaves out the column that adds most to that. */
static bool leave_out_worst_group(SynopsisChoice *choice, const Definition *definition)
{
    GroupCount together = count_groups(choice->relid, definition->group_by);
    bool too_many = together.combinations > MAX_GROUPS;
    ColumnRole *worst = NULL;
    double worst_size = 0;
    ListCell *cell;

    if (!too_many && !has_long_values(together, list_length(definition->group_by)))
        return false;

    foreach (cell, choice->roles.columns) {
        ColumnRole *column = lfirst(cell);
        if (!has_string(definition->group_by, column->name))
            continue;
        GroupCount alone = count_groups(choice->relid, list_make1(column->name));
        double size = too_many ? alone.combinations : alone.most_bytes;
        if (worst == NULL || size > worst_size) {
            worst = column;
            worst_size = size;
        }
    }
    if (worst == NULL)
        return false;
    leave_out(worst, too_many ? "too many values" : "long values");
    return true;
}

static bool leave_out_groups_beyond_limits(SynopsisChoice *choice)
{
    bool found = false;
    ListCell *cell;

    foreach (cell, choice->definitions) {
        const Definition *definition = lfirst(cell);
        if (definition->group_by == NIL)
            continue;
        if (leave_out_worst_group(choice, definition))
            found = true;
    }
    return found;
}

typedef struct RangeCheck {
    Oid relid;
    const char *column;
} RangeCheck;

/* Only the cast's error matters. The comparison keeps the groups to three. */
static void cast_every_row(void *argument)
{
    const RangeCheck *check = argument;

    (void)count_groups(check->relid, list_make1(psprintf("%s::float8 > 0", quote_identifier(check->column))));
}

/* A numeric that has too many digits for a key is held as a double, and so must be within its range. */
static bool leave_out_numbers_out_of_range(SynopsisChoice *choice)
{
    bool found = false;
    ListCell *cell;

    foreach (cell, choice->roles.columns) {
        ColumnRole *column = lfirst(cell);
        if (column->role != ROLE_NUMBER || column_require(choice->relid, column->name)->type != NUMERICOID)
            continue;
        RangeCheck check = {.relid = choice->relid, .column = column->name};
        if (attempt(cast_every_row, &check) != NULL) {
            leave_out(column, "values beyond double precision");
            found = true;
        }
    }
    return found;
}

static void announce_full_scan(const SynopsisChoice *choice)
{
    if (choice->size.shards > 0)
        ereport(NOTICE, errmsg("pulling the rows of the shards of %s, to find the column that does not fit",
                               table_label(choice->relid)));
}

/* False if no other choice would fare better. */
static bool learn_from_failure(SynopsisChoice *choice, const ErrorData *error)
{
    if (is_lack_of_room(error)) {
        choice->margin *= MARGIN_GROWTH;
        return !is_last_resort(choice);
    }
    if (error->sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED) {
        announce_full_scan(choice);
        return leave_out_groups_beyond_limits(choice);
    }
    if (error->sqlerrcode == ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE) {
        announce_full_scan(choice);
        return leave_out_numbers_out_of_range(choice);
    }
    return false;
}

/* Those that an earlier call chose within the default room, which may no longer suit the table. */
static void drop_earlier_choice(const List *family)
{
    ListCell *member, *cell;

    /* A partition's synopses may be its share of those that were chosen for its parent. */
    if (has_superclass(linitial_oid(family)))
        return;
    foreach (member, family) {
        List *synopses = catalog_read(lfirst_oid(member), NULL);
        foreach (cell, synopses) {
            const StoredSynopsis *stored = lfirst(cell);
            if (stored->definition.soft_limit)
                catalog_delete(stored);
        }
    }
}

static SynopsisChoice begin_choice(Oid relid, int64 max_bytes)
{
    SynopsisChoice choice = {.relid = relid,
                             .size = table_size(relid),
                             .max_bytes = (double)max_bytes,
                             .soft_limit = max_bytes == 0,
                             .margin = 1};

    if (choice.soft_limit)
        choice.max_bytes =
            Max(DEFAULT_TABLE_BYTES, DEFAULT_BYTES_A_PARTITION * list_length(choice.size.leaves));
    if (choice.size.shards > 0)
        ereport(NOTICE, errmsg("building on %s: choosing columns by the first %d rows of each shard",
                               table_label(relid), sampled_rows_of_shard(&choice.size)));
    choice.roles = find_roles_of_columns(relid, &choice.size);
    return choice;
}

List *build_automatically(const List *family, int64 max_bytes, bool track)
{
    Oid relid = linitial_oid(family);

    require_access(relid, NIL);
    SynopsisChoice choice = begin_choice(relid, max_bytes);
    ChosenBuild build = {.family = family, .choice = &choice, .track = track};
    drop_earlier_choice(family);

    for (;;) {
        choose_synopses(&choice);
        ErrorData *error = attempt(build_definitions, &build);
        if (error == NULL)
            break;
        if (!learn_from_failure(&choice, error))
            ReThrowError(error);
    }
    announce_choice(&choice);
    return choice.definitions;
}
