/*
 * The choice rests on samples, so the build can find that it was wrong: that there are too many groups, or
 * that they take too much room. The build is then rolled back, and the choice made again with what it has
 * shown.
 */
#include "advisor/choose_synopses.h"

#include <math.h>

#include "catalog/pg_inherits.h"

#include "advisor/column_roles.h"
#include "maintenance/budget.h"
#include "maintenance/build.h"
#include "pg/attempt.h"
#include "pg/group_limits.h"
#include "pg/group_text.h"
#include "pg/privileges.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

/* The default room grows to this for each partition, since every one has a synopsis of its own. */
#define DEFAULT_BYTES_A_PARTITION 64000.0
#define MOST_TIME_AXES 3
#define MOST_NUMBER_AXES 9
#define MOST_GROUP_SETS 3
#define MOST_SET_COLUMNS 6
/* A category with many values is paired only with others that multiply its groups by less than this. */
#define MOST_COMPANION_GROWTH 3
/* The least that the synopses need may take this share of the bytes. The rest buys their grids. */
#define SHARE_FOR_LEAST 0.5
/* After a build that did not fit, the needs are taken to be this many times what they were thought to be. */
#define MARGIN_GROWTH 2
/* A label has a mark before each value, and a zero byte after it. */
#define LABEL_BYTES_A_COLUMN 2

typedef struct Choice {
    Oid relid;
    const List *family;
    TableSize size;
    TableRoles roles;
    double max_bytes;
    bool soft_limit;
    double margin; /* on the estimates of bytes */
    /* The latest plan: */
    List *definitions;
    double combinations[2 * MOST_GROUP_SETS];
    double room; /* that further definitions may need */
} Choice;

static List *names_in_role(const Choice *choice, Role role)
{
    List *names = NIL;
    ListCell *cell;

    foreach (cell, choice->roles.columns)
        if (((const ColumnRole *)lfirst(cell))->role == role)
            names = lappend(names, ((const ColumnRole *)lfirst(cell))->name);
    return names;
}

static ColumnRole *role_named(const Choice *choice, const char *name)
{
    ListCell *cell;

    foreach (cell, choice->roles.columns)
        if (strcmp(((const ColumnRole *)lfirst(cell))->name, name) == 0)
            return lfirst(cell);
    elog(ERROR, "column \"%s\" has no role", name);
}

static void leave_out(ColumnRole *column, const char *objection)
{
    column->role = ROLE_NONE;
    column->objection = objection;
}

static double need_of(const Choice *choice, const Definition *definition, double combinations)
{
    return choice->margin * fewest_bytes_in_all(&choice->size, definition, combinations);
}

static void add_definition(Choice *choice, Definition *definition, double combinations)
{
    definition->append_key = choice->roles.append_key;
    definition->soft_limit = choice->soft_limit;
    choice->combinations[list_length(choice->definitions)] = combinations;
    choice->definitions = lappend(choice->definitions, definition);
    choice->room -= need_of(choice, definition, combinations);
}

/* Times come before numbers, and axes before measures, so those that are left out are the last. */
static Definition *affordable_axes(const Choice *choice)
{
    List *numbers = names_in_role(choice, ROLE_NUMBER);
    Definition *definition = default_definition();

    definition->measures = list_truncate(list_copy_tail(numbers, MOST_NUMBER_AXES), MAX_MEASURES);
    definition->columns = list_concat(list_truncate(names_in_role(choice, ROLE_TIME), MOST_TIME_AXES),
                                      list_truncate(numbers, MOST_NUMBER_AXES));
    while (need_of(choice, definition, 1) > choice->room && list_length(definition->columns) > 1) {
        List **names = definition->measures != NIL ? &definition->measures : &definition->columns;
        role_named(choice, llast(*names))->objection = "no room";
        *names = list_delete_last(*names);
    }
    return definition;
}

/*
 * Adds to the definition's groups, in order, each category that leaves it at most so many combinations, and
 * within the room. A first one may have as many as any category. Returns the others.
 */
static List *add_groups(const Choice *choice, Definition *definition, const List *categories, double most,
                        double *combinations)
{
    List *others = NIL;
    ListCell *cell;

    foreach (cell, categories) {
        Definition larger = *definition;
        larger.group_by = lappend(list_copy(definition->group_by), lfirst(cell));
        double count = list_length(larger.group_by) <= MOST_SET_COLUMNS
                           ? count_combinations(choice->relid, larger.group_by)
                           : HUGE_VAL;
        bool too_many = count > (definition->group_by == NIL ? MOST_CATEGORY_VALUES : most);
        if (too_many || need_of(choice, &larger, count) > choice->room) {
            if (definition->group_by == NIL)
                role_named(choice, lfirst(cell))->objection = too_many ? "too many values" : "no room";
            others = lappend(others, lfirst(cell));
            continue;
        }
        *definition = larger;
        *combinations = count;
    }
    return others;
}

/* Returns the categories that found no place. */
static List *plan_main_definitions(Choice *choice)
{
    const Definition *axes = affordable_axes(choice);
    List *categories = names_in_role(choice, ROLE_CATEGORY);

    for (int set = 0; set < MOST_GROUP_SETS; set++) {
        Definition *definition = memcpy(palloc(sizeof(Definition)), axes, sizeof(Definition));
        double combinations = 1;
        categories = add_groups(choice, definition, categories, COMFORTABLE_GROUPS, &combinations);
        if (definition->group_by != NIL || (set == 0 && definition->columns != NIL))
            add_definition(choice, definition, combinations);
        if (definition->group_by == NIL)
            break;
    }
    return categories;
}

/* These have totals alone, and no axes. */
static void plan_large_categories(Choice *choice, List *left_over)
{
    List *large =
        list_truncate(list_concat(left_over, names_in_role(choice, ROLE_LARGE_CATEGORY)), MOST_GROUP_SETS);
    ListCell *cell;

    foreach (cell, large) {
        Definition *definition = default_definition();
        double combinations = 1;
        definition->measures = list_truncate(names_in_role(choice, ROLE_NUMBER), MAX_MEASURES);
        if (add_groups(choice, definition, list_make1(lfirst(cell)), 0, &combinations) != NIL)
            continue;
        (void)add_groups(choice, definition,
                         list_delete_ptr(names_in_role(choice, ROLE_CATEGORY), lfirst(cell)),
                         Min(MOST_COMPANION_GROWTH * combinations, MOST_CATEGORY_VALUES), &combinations);
        add_definition(choice, definition, combinations);
    }
}

/* The columns that are in none of the definitions, each with the reason. */
static char *describe_left_out(const Choice *choice)
{
    StringInfoData text;
    List *used = NIL;
    ListCell *cell;

    initStringInfo(&text);
    foreach (cell, choice->definitions) {
        const Definition *definition = lfirst(cell);
        used = list_concat(list_concat(list_concat(used, definition->columns), definition->group_by),
                           definition->measures);
    }
    foreach (cell, choice->roles.columns) {
        const ColumnRole *column = lfirst(cell);
        if (!has_string(used, column->name))
            appendStringInfo(&text, "%s%s (%s)", text.len > 0 ? ", " : "", quote_identifier(column->name),
                             column->objection != NULL ? column->objection : "the others came first");
    }
    return text.data;
}

/* A table that has nothing but categories, none of which fits, gets the one with the fewest values. */
static void plan_last_resort(Choice *choice)
{
    List *categories = list_concat(
        list_concat(names_in_role(choice, ROLE_CATEGORY), names_in_role(choice, ROLE_LARGE_CATEGORY)),
        names_in_role(choice, ROLE_SPARE_CATEGORY));
    Definition *definition = default_definition();

    if (categories == NIL)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("table %s has no rows yet, or no time, number or category column",
                       table_label(choice->relid)),
                choice->roles.columns != NIL ? errdetail("Left out: %s.", describe_left_out(choice)) : 0,
                errhint("Name the columns, as in kde_build(%s, 'column').",
                        quote_literal_cstr(table_label(choice->relid))));
    definition->group_by = list_make1(linitial(categories));
    add_definition(choice, definition, count_combinations(choice->relid, definition->group_by));
}

static void plan_definitions(Choice *choice)
{
    choice->definitions = NIL;
    choice->room = SHARE_FOR_LEAST * choice->max_bytes;
    plan_large_categories(choice, plan_main_definitions(choice));
    if (choice->definitions == NIL)
        plan_last_resort(choice);
    share_bytes(&choice->size, choice->definitions, choice->combinations, choice->margin, choice->max_bytes);
}

/* Then there was no room even for the least that is ever chosen. */
static bool is_last_resort(const Choice *choice)
{
    return choice->room < 0;
}

static void build_definitions(void *argument)
{
    const Choice *choice = argument;
    int64 bytes = 0;
    ListCell *cell;

    build_family(choice->family, choice->definitions);
    foreach (cell, choice->definitions)
        bytes += family_bytes(choice->family, lfirst(cell));
    if ((double)bytes > choice->max_bytes && !(choice->soft_limit && is_last_resort(choice)))
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), err_lack_of_room(),
                errmsg("max_bytes is %.0f, and the synopses of table %s take %lld", choice->max_bytes,
                       table_label(choice->relid), (long long)bytes),
                errhint("Raise max_bytes."));
}

static bool has_long_values(GroupCount count, int columns)
{
    return count.most_bytes + LABEL_BYTES_A_COLUMN * columns > MAX_LABEL_BYTES ||
           (count.mean_bytes + LABEL_BYTES_A_COLUMN * columns) * count.combinations > MAX_LABEL_BYTES_IN_ALL;
}

/* If the definition's groups are beyond a limit, leaves out the column that adds most to that. */
static bool leave_out_worst_group(Choice *choice, const Definition *definition)
{
    GroupCount together = count_groups(choice->relid, definition->group_by, true);
    bool too_many = together.combinations > MAX_GROUPS;
    ColumnRole *worst = NULL;
    double most = -1;
    ListCell *cell;

    if (!too_many && !has_long_values(together, list_length(definition->group_by)))
        return false;
    foreach (cell, choice->roles.columns) {
        ColumnRole *column = lfirst(cell);
        if (!has_string(definition->group_by, column->name))
            continue;
        GroupCount alone = count_groups(choice->relid, list_make1(column->name), true);
        double size = too_many ? alone.combinations : alone.most_bytes;
        if (size > most) {
            most = size;
            worst = column;
        }
    }
    if (worst == NULL)
        return false;
    leave_out(worst, too_many ? "too many values" : "long values");
    return true;
}

typedef struct RangeCheck {
    Oid relid;
    const char *column;
} RangeCheck;

static void cast_every_row(void *argument)
{
    const RangeCheck *check = argument;

    (void)count_groups(check->relid, list_make1(psprintf("%s::float8 > 0", quote_identifier(check->column))),
                       true);
}

/* A numeric that has too many digits for a key is held as a double, and so must be within its range. */
static bool leave_out_numbers_out_of_range(Choice *choice)
{
    bool found = false;
    ListCell *cell;

    foreach (cell, choice->roles.columns) {
        ColumnRole *column = lfirst(cell);
        if (column->role != ROLE_NUMBER || column_require(choice->relid, column->name)->type != NUMERICOID)
            continue;
        if (attempt(cast_every_row, &(RangeCheck){choice->relid, column->name}) != NULL) {
            leave_out(column, "values beyond double precision");
            found = true;
        }
    }
    return found;
}

/* False if no other choice would fare better. */
static bool learn_from_failure(Choice *choice, const ErrorData *error)
{
    bool learned = false;
    ListCell *cell;

    if (is_lack_of_room(error)) {
        choice->margin *= MARGIN_GROWTH;
        return !is_last_resort(choice);
    }
    if (error->sqlerrcode != ERRCODE_PROGRAM_LIMIT_EXCEEDED &&
        error->sqlerrcode != ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE)
        return false;
    if (choice->size.shards > 0)
        ereport(NOTICE, errmsg("pulling the rows of the shards of %s, to find the column that does not fit",
                               table_label(choice->relid)));
    if (error->sqlerrcode == ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE)
        return leave_out_numbers_out_of_range(choice);
    foreach (cell, choice->definitions)
        if (((const Definition *)lfirst(cell))->group_by != NIL)
            learned |= leave_out_worst_group(choice, lfirst(cell));
    return learned;
}

static void describe_definition(StringInfo text, const Definition *definition)
{
    appendStringInfo(text, "%s(%s)", text->len > 0 ? ", and " : "", join_names(definition->columns));
    if (definition->group_by != NIL)
        appendStringInfo(text, " by (%s)", join_names(definition->group_by));
    if (definition->measures != NIL)
        appendStringInfo(text, " with measures (%s)", join_names(definition->measures));
}

static void announce_choice(const Choice *choice)
{
    const char *left_out = describe_left_out(choice);
    StringInfoData chosen;
    ListCell *cell;

    initStringInfo(&chosen);
    foreach (cell, choice->definitions)
        describe_definition(&chosen, lfirst(cell));
    ereport(
        NOTICE,
        errmsg("building on %s: chose %s; left out %s", table_label(choice->relid), chosen.data,
               left_out[0] != '\0' ? left_out : "nothing"),
        left_out[0] != '\0'
            ? errhint("max_bytes sets the room, and kde_explain gives the kde_build call that a query needs.")
            : 0);
}

/* Those that an earlier call chose within the default room, which may no longer suit the table. */
static void drop_earlier_choice(const Choice *choice)
{
    ListCell *member, *cell;

    /* A partition's synopses may be its share of those that were chosen for its parent. */
    if (has_superclass(choice->relid))
        return;
    foreach (member, choice->family) {
        List *synopses = catalog_read(lfirst_oid(member), NULL);
        foreach (cell, synopses)
            if (((const StoredSynopsis *)lfirst(cell))->definition.soft_limit)
                catalog_delete(lfirst(cell));
    }
}

List *build_automatically(const List *family, int64 max_bytes)
{
    Choice choice = {.relid = linitial_oid(family),
                     .family = family,
                     .max_bytes = (double)max_bytes,
                     .soft_limit = max_bytes == 0,
                     .margin = 1};

    require_access(choice.relid, NIL);
    choice.size = table_size(choice.relid);
    if (choice.soft_limit)
        choice.max_bytes =
            Max(DEFAULT_TABLE_BYTES, DEFAULT_BYTES_A_PARTITION * list_length(choice.size.leaves));
    if (choice.size.shards > 0)
        ereport(NOTICE, errmsg("building on %s: choosing columns by the first %d rows of each shard",
                               table_label(choice.relid), sampled_rows_of_shard(&choice.size)));
    choice.roles = find_roles_of_columns(choice.relid, &choice.size);
    drop_earlier_choice(&choice);
    for (;;) {
        plan_definitions(&choice);
        ErrorData *error = attempt(build_definitions, &choice);
        if (error == NULL)
            break;
        if (!learn_from_failure(&choice, error))
            ReThrowError(error);
    }
    announce_choice(&choice);
    return choice.definitions;
}
