#include "query/sources/unavailable.h"

#include "catalog/definition_text.h"
#include "pg/keys.h"
#include "pg/name_lists.h"
#include "pg/privileges.h"
#include "pg/user_table.h"
#include "tracking/worker_launch.h"

const Refusal *check_request_access(const Request *request)
{
    /* The right on the whole table is the usual case, and spares listing the columns. */
    bool reads_all = pg_class_aclcheck(request->relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
    Access access = check_access(request->relid, reads_all ? NIL : request_columns(request));

    if (access == ACCESS_GRANTED)
        return NULL;

    char *table = table_label(request->relid);
    if (access == ACCESS_ROW_SECURITY)
        return refuse(REFUSAL_ACCESS, psprintf("row security applies to table %s", table));
    return refuse(REFUSAL_ACCESS, psprintf("you may not read these columns of table %s directly", table));
}

static bool is_key(const Request *request, const Column *column)
{
    ListCell *cell;

    foreach (cell, request->keys) {
        const Var *key = lfirst(cell);

        if (IsA(key, Var) && key->varno == TABLE_VARNO && key->varattno == column->number)
            return true;
    }
    return false;
}

/* A first guess from the types alone. The advisor looks at the data too. */
static Definition suggested_definition(const Request *request)
{
    List *used = request_columns(request);
    Definition definition = {0};
    ListCell *cell;

    foreach (cell, used) {
        const Column *column = lfirst(cell);
        bool can_be_axis = is_key_type(column->type);

        if (can_be_axis && !is_key(request, column))
            definition.columns = lappend(definition.columns, column->name);
        else
            definition.group_by = lappend(definition.group_by, column->name);
    }
    return definition;
}

static char *describe_missing(const Definition *definition)
{
    StringInfoData text;

    initStringInfo(&text);
    appendStringInfoString(&text, "no synopsis");
    if (definition->columns != NIL)
        appendStringInfo(&text, " on (%s)", join_names(definition->columns));
    if (definition->group_by != NIL)
        appendStringInfo(&text, " grouped by (%s)", join_names(definition->group_by));
    return text.data;
}

static char *suggested_command(Oid relid, const Definition *definition)
{
    if (definition->columns == NIL && definition->group_by == NIL)
        return psprintf("SELECT kde_build(%s)", quote_literal_cstr(table_label(relid)));
    return build_command(relid, definition);
}

Refusal *refuse_missing_synopsis(const Request *request, Oid leaf)
{
    Definition definition = suggested_definition(request);
    char *table = table_label(request->relid);
    Refusal *refusal = refuse(REFUSAL_NO_SYNOPSIS, NULL);

    /* The worker builds what was retired, and what a new partition lacks. */
    if (cached_retired(leaf) != NIL || (leaf != request->relid && cached_synopses(request->relid) != NIL))
        wake_worker();
    if (cached_retired(leaf) != NIL && cached_synopses(leaf) == NIL) {
        refusal->reason =
            psprintf("table %s has no synopsis that still holds: it was emptied, reloaded or "
                     "rewritten, as by TRUNCATE or pg_repack, or a column's type has changed inside",
                     table_label(leaf));
        refusal->hint = psprintf("Run SELECT kde_refresh(%s).", quote_literal_cstr(table));
        return refusal;
    }

    char *missing = describe_missing(&definition);
    char *command = suggested_command(request->relid, &definition);
    if (leaf == request->relid) {
        refusal->reason = psprintf("table %s has %s", table, missing);
        refusal->hint = psprintf("Run %s.", command);
    } else {
        refusal->reason = psprintf("%s, a part of table %s, has %s", table_label(leaf), table, missing);
        refusal->hint = psprintf("Run SELECT kde_refresh(%s) if the part is new, or else %s.",
                                 quote_literal_cstr(table), command);
    }
    return refusal;
}

Refusal *refuse_obstacle(const Analysis *analysis)
{
    Refusal *refusal = refuse(REFUSAL_NO_SYNOPSIS, analysis->obstacle);

    refusal->hint = analysis->remedy;
    if (refusal->hint == NULL)
        refusal->hint = refuse_missing_synopsis(analysis->request, analysis->request->relid)->hint;
    return refusal;
}

Refusal *refuse_unreadable(const Contents *contents)
{
    if (contents->problem == NULL)
        return refuse(REFUSAL_UNSUPPORTED, "group values cannot be read during a parallel query");

    Refusal *refusal = refuse(REFUSAL_UNREADABLE, contents->problem);
    refusal->hint = "Build it again with kde_build.";
    refusal->code = contents->problem_code;
    return refusal;
}

Refusal *refuse_untracked(const StoredSynopsis *stored, const char *why)
{
    char *table = table_label(stored->relid);
    Refusal *refusal = refuse(REFUSAL_STALE, psprintf("changes to table %s are not tracked: %s", table, why));

    refusal->hint = psprintf("Run SELECT kde_refresh(%s).", quote_literal_cstr(table));
    return refusal;
}
