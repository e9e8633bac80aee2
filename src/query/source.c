#include "query/source.h"

#include "utils/timestamp.h"

#include "pg/keys.h"
#include "pg/settings.h"
#include "pg/sql_values.h"

int column_position(const List *columns, const char *name)
{
    for (int i = 0; i < list_length(columns); i++)
        if (strcmp(((const Column *)list_nth(columns, i))->name, name) == 0)
            return i;
    return -1;
}

Refusal copy_refusal(Refusal refusal, MemoryContext memory)
{
    return (Refusal){refusal.kind,
                     refusal.reason != NULL ? MemoryContextStrdup(memory, refusal.reason) : NULL,
                     refusal.hint != NULL ? MemoryContextStrdup(memory, refusal.hint) : NULL};
}

List *needed_columns(const Needs *needs)
{
    return list_concat(list_concat_copy(needs->ranges, needs->groups), needs->filters);
}

static bool has_all(const List *columns, const List *others, const List *wanted)
{
    for (int i = 0; i < list_length(wanted); i++) {
        const char *name = ((const Column *)list_nth(wanted, i))->name;
        if (column_position(columns, name) < 0 && column_position(others, name) < 0)
            return false;
    }
    return true;
}

/*
 * Higher is better: fresh before stale, then exact, calibrated, sampled and textbook, then the finer
 * cells.
 */
static double merit(const Stored *stored, const List *used)
{
    const Recipe *recipe = &stored->recipe;
    int dims = list_length(stored->columns), spanned = dims + list_length(stored->group_by);
    bool one_column = true;

    for (int i = 0; i < list_length(used); i++)
        one_column &= ((const Column *)list_nth(used, i))->number == ((const Column *)linitial(used))->number;
    int tier = !recipe->calibrate                                 ? 0
               : ((Segment *)linitial(stored->segments))->sampled ? 1
               : stored->rows > recipe->sample_size               ? 2
                                                                  : 3;
    /* A cut's error falls as cells^(1/2 + 1/2d); a column alone has slices of its own. */
    double fineness = one_column && has_all(stored->columns, NIL, used)
                          ? log(recipe->sample_size / (spanned == 1 ? 2.0 : Max(dims, 4)))
                          : log(recipe->sample_size) * (0.5 + 0.5 / spanned);
    return (cached_staleness(stored) <= settings.max_staleness ? 1000 : 0) + 100 * tier +
           (tier == 0 ? log(recipe->sample_size) - spanned : fineness);
}

static const Stored *best_synopsis(Oid relid, const Needs *needs, const List *used)
{
    List *synopses = cached_synopses(relid);
    const Stored *best = NULL;
    ListCell *cell;

    foreach (cell, synopses) {
        const Stored *stored = lfirst(cell);
        if (has_all(stored->columns, NIL, needs->ranges) && has_all(stored->group_by, NIL, needs->groups) &&
            has_all(stored->columns, stored->group_by, needs->filters) &&
            (best == NULL || merit(stored, used) > merit(best, used)))
            best = stored;
    }
    return best;
}

static char *array_literal(const List *names)
{
    StringInfoData literal;

    initStringInfo(&literal);
    for (int i = 0; i < list_length(names); i++)
        appendStringInfo(&literal, "%s%s", i > 0 ? ", " : "", quote_literal_cstr(list_nth(names, i)));
    return psprintf("ARRAY[%s]", literal.data);
}

static Refusal no_synopsis(Oid relid, Oid leaf, const Needs *needs, const List *used)
{
    List *ranges = NIL, *groups = NIL;
    ListCell *cell;

    foreach (cell, used) {
        const Column *column = lfirst(cell);
        bool ranged = column_position(needs->ranges, column->name) >= 0;
        bool grouped = column_position(needs->groups, column->name) >= 0 ||
                       !(is_number_type(column->type) || is_time_type(column->type));
        if ((ranged || !grouped) && !has_string(ranges, column->name))
            ranges = lappend(ranges, column->name);
        if (grouped && !has_string(groups, column->name))
            groups = lappend(groups, column->name);
    }
    char *table = quote_literal_cstr(table_label(relid));
    char *covering = psprintf("%s%s", ranges != NIL ? psprintf(" on (%s)", join_names(ranges)) : "",
                              groups != NIL ? psprintf(" grouped by (%s)", join_names(groups)) : "");
    char *build = psprintf("SELECT kde_build(%s, %s%s)", table,
                           ranges != NIL ? array_literal(ranges) : "'<a numeric or time column>'",
                           groups != NIL ? psprintf(", group_by => %s", array_literal(groups)) : "");
    if (leaf == relid)
        return (Refusal){REFUSAL_NO_SYNOPSIS,
                         psprintf("table %s has no synopsis%s", table_label(relid), covering),
                         psprintf("Run %s.", build)};
    return (Refusal){REFUSAL_NO_SYNOPSIS,
                     psprintf("%s, a part of table %s, has no synopsis%s", table_label(leaf),
                              table_label(relid), covering),
                     psprintf("Run SELECT kde_refresh(%s) if the part is new, or else %s.", table, build)};
}

Refusal source_choose(Oid relid, const List *const *leaves, const Needs *needs, Source *source)
{
    List *used = needed_columns(needs);
    Access access = check_access(relid, used);
    double changed = 0, rows = 0;
    ListCell *cell;

    *source = (Source){.built_at = DT_NOEND};
    if (access != ACCESS_GRANTED)
        return (Refusal){REFUSAL_ACCESS,
                         psprintf(access == ACCESS_ROW_SECURITY
                                      ? "row security applies to table %s"
                                      : "you may not read these columns of table %s directly",
                                  table_label(relid)),
                         NULL};
    const List *tables = leaves != NULL ? *leaves : cached_leaves(relid);
    /* A partitioned table with no partitions has a synopsis all the same, or has none. */
    if (tables == NIL && best_synopsis(relid, needs, used) == NULL)
        return no_synopsis(relid, relid, needs, used);
    foreach (cell, tables) {
        const Stored *stored = best_synopsis(lfirst_oid(cell), needs, used);
        if (stored == NULL)
            return no_synopsis(relid,
                               best_synopsis(relid, needs, used) != NULL || source->synopses != NIL
                                   ? lfirst_oid(cell)
                                   : relid,
                               needs, used);
        double stale = cached_staleness(stored);
        source->synopses = lappend(source->synopses, (void *)stored);
        source->built_at = Min(source->built_at, last_segment(stored)->built_at);
        source->staleness_unknown |= stale < 0;
        changed += Max(stale, 0) * (double)Max(stored->rows, 1);
        rows += (double)stored->rows;
    }
    source->stale_fraction = changed / Max(rows, 1);
    return (Refusal){REFUSAL_NONE, NULL, NULL};
}
