#include "advisor/explain_query.h"

#include "access/xact.h"

#include "advisor/proposals.h"
#include "advisor/statement_text.h"
#include "catalog/definition_text.h"
#include "executor/served_run.h"
#include "executor/statement_node.h"
#include "pg/attempt.h"
#include "pg/user_table.h"

typedef struct Trial {
    const char *text;
    Explanation explanation;
    List *proposals;
} Trial;

static char *refresh_command(Oid relid)
{
    return psprintf("SELECT %s.kde_refresh(%s)", extension_schema_sql(),
                    quote_literal_cstr(table_label(relid)));
}

static Explanation try_served_plan(const PlannedStmt *plan, const char *text, bool has_parameters)
{
    Statement statement = unpack_statement(((const CustomScan *)plan->planTree)->custom_private);
    ServedRun run = {.statement = &statement, .text = text, .stats = new_lookup_stats(true)};
    Explanation explanation = {0};

    if (!has_parameters)
        explanation.reason = run_served_plan(&run);

    if (explanation.reason == NULL) {
        name_unused_synopses(&run.stats, &statement);
        explanation.synopsis = used_synopses_text(&run.stats);
    } else if (OidIsValid(run.stats.changed_table)) {
        explanation.command = refresh_command(run.stats.changed_table);
    }
    return explanation;
}

static const char *why_not_served(const Planning *planning)
{
    const Declined *declined = first_declined(planning);

    if (planning->obstacle != NULL)
        return planning->obstacle;
    if (declined != NULL)
        return declined->refusal.reason;
    return "the statement has no plain aggregate over a table";
}

/* The subtransaction ends the read-only mode again. */
static void try_query(void *argument)
{
    Trial *trial = argument;
    Planning planning = {.collects = true};
    CombinationCache cache = {0};
    bool has_parameters;

    XactReadOnly = true;
    PlannedStmt *plan = plan_text(trial->text, &planning, &has_parameters);
    if (plan != NULL && is_statement_plan(plan) && first_declined(&planning) == NULL) {
        trial->explanation = try_served_plan(plan, trial->text, has_parameters);
        return;
    }
    trial->explanation.reason = why_not_served(&planning);
    trial->proposals = propose_synopses(&planning, &cache);
}

/* A position in the error is one in this text, and not in the client's statement. */
static void rethrow_about_text(ErrorData *error, const char *text)
{
    if (error->cursorpos > 0) {
        error->internalquery = (char *)text;
        error->internalpos = error->cursorpos;
    }
    error->cursorpos = 0;
    ReThrowError(error);
}

Explanation explain_query(const char *text)
{
    Trial trial = {.text = text};
    ErrorData *error = attempt(try_query, &trial);

    if (error != NULL)
        rethrow_about_text(error, text);

    if (trial.proposals != NIL) {
        Proposal *first = linitial(trial.proposals);
        (void)complete_proposals(first->relid, list_make1(first));
        trial.explanation.command = build_command(first->relid, first->definition);
    }
    return trial.explanation;
}
