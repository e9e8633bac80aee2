#include "advisor/choose_synopses.h"

#include <math.h>

#include "advisor/make_definition.h"
#include "advisor/share_bytes.h"
#include "pg/name_lists.h"
#include "pg/user_table.h"

#define MOST_TIME_AXES 3
#define MOST_NUMBER_AXES 9
#define MOST_SET_COLUMNS 6
/* A category with many values is paired only with others that multiply its groups by no more than this. */
#define MOST_COMPANION_GROWTH 3
/* The least that the synopses need may take this share of the bytes. The rest buys their grids. */
#define SHARE_FOR_LEAST 0.5

/* A definition that groups are being added to. */
typedef struct Draft {
    Definition definition;
    double combinations;
} Draft;

static List *names_in_role(const SynopsisChoice *choice, Role role)
{
    List *names = NIL;
    ListCell *cell;

    foreach (cell, choice->roles.columns) {
        const ColumnRole *column = lfirst(cell);
        if (column->role == role)
            names = lappend(names, column->name);
    }
    return names;
}

/* The column keeps its role, and may yet find a place in another definition. */
static void note_objection(const SynopsisChoice *choice, const char *name, const char *objection)
{
    ListCell *cell;

    foreach (cell, choice->roles.columns) {
        ColumnRole *column = lfirst(cell);
        if (strcmp(column->name, name) == 0) {
            column->objection = objection;
            return;
        }
    }
    elog(ERROR, "column \"%s\" has no role", name);
}

static Draft empty_draft(void)
{
    return (Draft){.definition = *default_definition(), .combinations = 1};
}

static double bytes_needed(const SynopsisChoice *choice, const Draft *draft)
{
    return choice->margin * fewest_bytes_in_all(&choice->size, &draft->definition, draft->combinations);
}

static void accept_draft(SynopsisChoice *choice, const Draft *draft)
{
    Definition *definition = palloc(sizeof(Definition));

    *definition = draft->definition;
    definition->append_key = choice->roles.append_key;
    definition->soft_limit = choice->soft_limit;

    choice->combinations[list_length(choice->definitions)] = draft->combinations;
    choice->definitions = lappend(choice->definitions, definition);
    choice->room -= bytes_needed(choice, draft);
}

/* Times come before numbers, and axes before measures, so those that are left out are the last. */
static Draft affordable_axes(const SynopsisChoice *choice)
{
    List *times = names_in_role(choice, ROLE_TIME);
    List *numbers = names_in_role(choice, ROLE_NUMBER);
    Draft draft = empty_draft();
    Definition *definition = &draft.definition;

    definition->measures = list_truncate(list_copy_tail(numbers, MOST_NUMBER_AXES), MAX_MEASURES);
    definition->columns =
        list_concat(list_truncate(times, MOST_TIME_AXES), list_truncate(numbers, MOST_NUMBER_AXES));

    while (bytes_needed(choice, &draft) > choice->room && list_length(definition->columns) > 1) {
        List **names = definition->measures != NIL ? &definition->measures : &definition->columns;
        note_objection(choice, llast(*names), "no room");
        *names = list_delete_last(*names);
    }
    return draft;
}

static Draft with_group(const SynopsisChoice *choice, const Draft *draft, char *category)
{
    List *group_by = lappend(list_copy(draft->definition.group_by), category);
    Draft larger = *draft;

    larger.definition.group_by = group_by;
    larger.combinations =
        list_length(group_by) <= MOST_SET_COLUMNS ? estimate_combinations(choice->relid, group_by) : HUGE_VAL;
    return larger;
}

/* A first group may have as many values as any category. If it does not fit, the column is told why. */
static bool try_first_group(const SynopsisChoice *choice, Draft *draft, char *category)
{
    Draft larger = with_group(choice, draft, category);

    if (larger.combinations > MOST_CATEGORY_VALUES) {
        note_objection(choice, category, "too many values");
        return false;
    }
    if (bytes_needed(choice, &larger) > choice->room) {
        note_objection(choice, category, "no room");
        return false;
    }
    *draft = larger;
    return true;
}

static bool try_group(const SynopsisChoice *choice, Draft *draft, char *category, double most_combinations)
{
    if (draft->definition.group_by == NIL)
        return try_first_group(choice, draft, category);

    Draft larger = with_group(choice, draft, category);
    if (larger.combinations > most_combinations || bytes_needed(choice, &larger) > choice->room)
        return false;
    *draft = larger;
    return true;
}

/* Adds each category that fits, in order, and returns the others. */
static List *add_groups(const SynopsisChoice *choice, Draft *draft, const List *categories,
                        double most_combinations)
{
    List *others = NIL;
    ListCell *cell;

    foreach (cell, categories)
        if (!try_group(choice, draft, lfirst(cell), most_combinations))
            others = lappend(others, lfirst(cell));
    return others;
}

/* Returns the categories that found no place. */
static List *choose_main_synopses(SynopsisChoice *choice)
{
    Draft axes = affordable_axes(choice);
    List *categories = names_in_role(choice, ROLE_CATEGORY);

    for (int set = 0; set < MOST_GROUP_SETS; set++) {
        Draft draft = axes;

        categories = add_groups(choice, &draft, categories, COMFORTABLE_GROUPS);
        if (draft.definition.group_by == NIL)
            break;
        accept_draft(choice, &draft);
    }

    /* The axes need a synopsis of their own only if no groups could join them. */
    if (choice->definitions == NIL && axes.definition.columns != NIL)
        accept_draft(choice, &axes);
    return categories;
}

/* It has totals alone, and no axes. */
static void choose_synopsis_of_category(SynopsisChoice *choice, char *category)
{
    Draft draft = empty_draft();

    draft.definition.measures = list_truncate(names_in_role(choice, ROLE_NUMBER), MAX_MEASURES);
    if (!try_first_group(choice, &draft, category))
        return;

    List *companions = list_delete_ptr(names_in_role(choice, ROLE_CATEGORY), category);
    double most_combinations = Min(MOST_COMPANION_GROWTH * draft.combinations, MOST_CATEGORY_VALUES);
    (void)add_groups(choice, &draft, companions, most_combinations);
    accept_draft(choice, &draft);
}

/* The columns that are in none of the definitions, each with the reason. */
static char *describe_left_out(const SynopsisChoice *choice)
{
    StringInfoData text;
    List *used = NIL;
    ListCell *cell;

    foreach (cell, choice->definitions) {
        const Definition *definition = lfirst(cell);
        used = list_concat(used, definition->columns);
        used = list_concat(used, definition->group_by);
        used = list_concat(used, definition->measures);
    }

    initStringInfo(&text);
    foreach (cell, choice->roles.columns) {
        const ColumnRole *column = lfirst(cell);
        if (!has_string(used, column->name))
            appendStringInfo(&text, "%s%s (%s)", text.len > 0 ? ", " : "", quote_identifier(column->name),
                             column->objection != NULL ? column->objection : "the others came first");
    }
    return text.data;
}

/* A table that has nothing but categories, none of which fits, gets the one with the fewest values. */
static void choose_last_resort(SynopsisChoice *choice)
{
    List *categories = names_in_role(choice, ROLE_CATEGORY);
    Draft draft = empty_draft();

    categories = list_concat(categories, names_in_role(choice, ROLE_LARGE_CATEGORY));
    categories = list_concat(categories, names_in_role(choice, ROLE_SPARE_CATEGORY));
    if (categories == NIL)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("table %s has no rows yet, or no time, number or category column",
                       table_label(choice->relid)),
                choice->roles.columns != NIL ? errdetail("Left out: %s.", describe_left_out(choice)) : 0,
                errhint("Name the columns, as in kde_build(%s, 'column').",
                        quote_literal_cstr(table_label(choice->relid))));

    draft = with_group(choice, &draft, linitial(categories));
    accept_draft(choice, &draft);
}

void choose_synopses(SynopsisChoice *choice)
{
    ListCell *cell;

    choice->definitions = NIL;
    choice->room = SHARE_FOR_LEAST * choice->max_bytes;

    List *unplaced = choose_main_synopses(choice);
    unplaced = list_concat(unplaced, names_in_role(choice, ROLE_LARGE_CATEGORY));
    unplaced = list_truncate(unplaced, MOST_GROUP_SETS);
    foreach (cell, unplaced)
        choose_synopsis_of_category(choice, lfirst(cell));
    if (choice->definitions == NIL)
        choose_last_resort(choice);

    share_bytes(&choice->size, choice->definitions, choice->combinations, choice->margin, choice->max_bytes);
}

bool is_last_resort(const SynopsisChoice *choice)
{
    return choice->room < 0;
}

static void describe_definition(StringInfo text, const Definition *definition)
{
    appendStringInfo(text, "%s(%s)", text->len > 0 ? ", and " : "", join_names(definition->columns));
    if (definition->group_by != NIL)
        appendStringInfo(text, " by (%s)", join_names(definition->group_by));
    if (definition->measures != NIL)
        appendStringInfo(text, " with measures (%s)", join_names(definition->measures));
}

void announce_choice(const SynopsisChoice *choice)
{
    const char *left_out = describe_left_out(choice);
    bool uses_all = left_out[0] == '\0';
    StringInfoData chosen;
    ListCell *cell;

    initStringInfo(&chosen);
    foreach (cell, choice->definitions)
        describe_definition(&chosen, lfirst(cell));
    ereport(
        NOTICE,
        errmsg("building on %s: chose %s; left out %s", table_label(choice->relid), chosen.data,
               uses_all ? "nothing" : left_out),
        uses_all
            ? 0
            : errhint(
                  "max_bytes sets the room, and kde_explain gives the kde_build call that a query needs."));
}
