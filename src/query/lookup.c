#include "query/lookup.h"

#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/definition_text.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/settings.h"
#include "query/aggregates/combiner.h"
#include "query/aggregates/result_rows.h"
#include "query/sources/candidates.h"

/*
 * An estimate that turns out too wide is thrown away, so what it may cost is tied to the exact plan's cost:
 * about a twentieth of that, in evaluations of an expression, and a little for the smallest tables.
 */
#define EFFORT_A_COST_UNIT 1.2
#define LEAST_EFFORT 4000
/* What reading a page of rows here costs, in the planner's units. */
#define PAGE_COST 3.0
#define FEWEST_PAGES_ALLOWED 16
/*
 * With more tables than this, one that was unchanged a moment ago, under the same snapshot, is not looked at
 * again.
 */
#define FEW_LEAVES 8

/* Each round tries every candidate, and allows more than the one before. */
typedef enum {
    ROUND_EXACT,
    ROUND_FRESH,
    ROUND_STALE
} Round;

/* One table of the request, and what has happened to it. */
typedef struct Leaf {
    Oid relid;
    const StoredSynopsis *stored; /* NULL if all its rows are read */
    int places[FIRST_JOINED_INPUT];
    Changes changes;
} Leaf;

typedef struct Attempt {
    Lookup lookup;
    const StoredSynopsis *chosen;
    Round round;
    Leaf *leaves;
    int leaf_count;
    double pages_left;
    double rows, changed_rows;
    const Leaf *stalest, *untracked;
} Attempt;

static bool read_whole_table(Attempt *attempt, Relation table)
{
    Lookup *lookup = &attempt->lookup;

    if (settings.read_new_rows && RELKIND_HAS_STORAGE(table->rd_rel->relkind) &&
        RelationGetRelid(table) != lookup->request->relid &&
        (RelationIsPermanent(table) || !RecoveryInProgress()) &&
        (attempt->pages_left -= RelationGetNumberOfBlocks(table)) >= 0)
        return true;
    lookup->reply->refusal = no_synopsis(lookup->request, RelationGetRelid(table));
    return false;
}

static bool follow_changes(Attempt *attempt, Leaf *leaf, Relation table)
{
    Lookup *lookup = &attempt->lookup;
    const Segment *last = last_segment(leaf->stored);
    Contents *contents = cached_contents(leaf->stored, last);
    Changes *changes = &leaf->changes;

    if (contents->problem != NULL)
        return refuse_unreadable(lookup, contents);
    *changes = find_changes(leaf->stored, table, settings.read_new_rows ? LOCATE_NEW_ROWS : COUNT_NEW_ROWS,
                            attempt->pages_left, &contents->sweep);
    if (changes->too_costly)
        return refuse(lookup, REFUSAL_STALE, "reading the new rows would cost more than the exact plan");
    if (changes->unknown == NULL && changes->stale_fraction == 0 && changes->new_count == 0)
        note_quiet(leaf->stored);
    if (settings.max_lag > 0 && (double)(GetCurrentTimestamp() - Max(last->checked_at, last->built_at)) <
                                    settings.max_lag * USECS_PER_SEC) {
        changes->unknown = NULL;
        changes->removed = changes->added = 0;
    }
    if (changes->unknown != NULL && lookup->plain)
        return refuse(
            lookup, REFUSAL_STALE,
            psprintf("changes to table %s are unknown: %s", table_label(leaf->relid), changes->unknown));
    if (changes->unknown != NULL) {
        *changes = (Changes){.unknown = changes->unknown, .stale_fraction = changes->stale_fraction};
        attempt->untracked = leaf;
        lookup->changes_unknown = true;
    }
    return true;
}

static bool look_at_leaf(Attempt *attempt, Leaf *leaf)
{
    Lookup *lookup = &attempt->lookup;

    leaf->stored = synopsis_of_leaf(lookup->analysis, attempt->chosen, leaf->relid, leaf->places);
    leaf->changes = (Changes){0};
    if (leaf->stored == NULL || attempt->leaf_count <= FEW_LEAVES || !cached_quiet(leaf->stored)) {
        Relation table = try_table_open(leaf->relid, AccessShareLock);
        if (table == NULL) {
            *leaf = (Leaf){InvalidOid};
            return true;
        }
        bool usable =
            leaf->stored != NULL ? follow_changes(attempt, leaf, table) : read_whole_table(attempt, table);
        table_close(table, NoLock);
        if (!usable)
            return false;
    }
    if (leaf->stored == NULL)
        return true;
    attempt->rows += (double)leaf->stored->rows;
    attempt->changed_rows += leaf->changes.stale_fraction * (double)Max(leaf->stored->rows, 1);
    if (attempt->stalest == NULL || leaf->changes.stale_fraction > attempt->stalest->changes.stale_fraction)
        attempt->stalest = leaf;
    lookup->reply->tables++;
    lookup->reply->built_at = Min(lookup->reply->built_at, last_segment(leaf->stored)->built_at);
    lookup->reply->changed_rows += Max(leaf->changes.removed, leaf->changes.added);
    return true;
}

/* The key of a rounded numeric does not even give back its value. */
static Spelling stored_spelling(const Directory *directory, int place, const Column *column)
{
    Spelling declared = spelling_of_type(column->type, column->typmod);

    if (directory->shape.codings[place].rounded)
        return SPELLING_UNKNOWN;
    return declared != SPELLING_NO_VALUES ? declared : directory->spellings[place];
}

static bool add_synopsis(Lookup *lookup, const Leaf *leaf)
{
    const Analysis *analysis = lookup->analysis;
    ListCell *cell;

    foreach (cell, leaf->stored->segments) {
        View view = {.contents = cached_contents(leaf->stored, lfirst(cell))};
        const Directory *directory = &view.contents->directory;
        Origin origin = {.replicate = directory->sampling.replicates > 0 ? directory->sampling.replicate : -1,
                         .weight = directory->sampling.weight,
                         .removed = leaf->changes.removed,
                         .table = leaf->changes.removed > 0 ? leaf->relid : InvalidOid};
        if (view.contents->problem != NULL)
            return refuse_unreadable(lookup, view.contents);
        memcpy(view.places, leaf->places, sizeof view.places);
        for (int input = 0; input < FIRST_GROUP_INPUT; input++)
            if (analysis->columns[input] != NULL) {
                origin.codings[input] = directory->shape.codings[view.places[input]];
                origin.spellings[input] =
                    stored_spelling(directory, view.places[input], analysis->columns[input]);
            }
        EACH_AXIS (g, analysis->group_columns)
            view.group_mask |= 1U << view.places[FIRST_GROUP_INPUT + g];
        view.origin = find_origin(lookup, origin);
        if (!add_segment(lookup, &view))
            return false;
    }
    return true;
}

/* New rows come after the synopses, which may yet refuse. */
static void add_everything(void *argument)
{
    Attempt *attempt = argument;
    Lookup *lookup = &attempt->lookup;
    const Leaf *end = attempt->leaves + attempt->leaf_count;

    for (const Leaf *leaf = attempt->leaves; leaf < end; leaf++) {
        lookup->added += leaf->changes.added;
        if (leaf->stored != NULL && !add_synopsis(lookup, leaf))
            return;
    }
    for (const Leaf *leaf = attempt->leaves; leaf < end; leaf++) {
        if (OidIsValid(leaf->relid) && (leaf->stored == NULL || leaf->changes.new_count > 0))
            add_table_rows(lookup, leaf->relid, leaf->stored,
                           leaf->stored != NULL ? leaf->changes.new_rows : NULL, leaf->changes.new_count);
    }
    if (lookup->request->partial)
        (void)keep_partials(lookup);
    else
        (void)make_result_rows(lookup);
}

static double stale_share(const Attempt *attempt)
{
    return attempt->changed_rows / Max(attempt->rows, 1);
}

static bool run_attempt(Attempt *attempt)
{
    Lookup *lookup = &attempt->lookup;
    const List *leaves = request_leaves(lookup->request);

    attempt->leaf_count = list_length(leaves);
    attempt->leaves = palloc(sizeof(Leaf) * (attempt->leaf_count + 1));
    for (int i = 0; i < attempt->leaf_count; i++) {
        attempt->leaves[i].relid = list_nth_oid(leaves, i);
        if (!look_at_leaf(attempt, &attempt->leaves[i]))
            return false;
    }
    if (attempt->round < ROUND_STALE && stale_share(attempt) > settings.max_staleness)
        return refuse(lookup, REFUSAL_STALE, "the synopsis is stale");
    if (attempt->round == ROUND_EXACT && (lookup->reply->changed_rows > 0 || attempt->untracked != NULL))
        return refuse(lookup, REFUSAL_TOO_WIDE, "rows have changed");
    evaluator_init(&lookup->evaluator, lookup->analysis->input_count, &lookup->harmless);
    lookup->harmless = lookup->request->exact_cost > 0;
    /* Its message could show a value of a row that the query does not select. */
    if (attempt_arithmetic(add_everything, attempt, &lookup->harmless) != NULL) {
        release_table(lookup);
        return refuse(lookup, REFUSAL_UNSUPPORTED,
                      "an expression fails on some value in the synopsis's range");
    }
    return lookup->reply->refusal.kind == REFUSAL_NONE;
}

/* One statement may look up thousands of boxes. A client's command can hold several, with writes between. */
static bool first_warning(Oid relid)
{
    static struct {
        TimestampTz statement;
        CommandId command;
        Oid relid;
    } last, now;

    now = (__typeof__(now)){GetCurrentStatementStartTimestamp(), GetCurrentCommandId(false), relid};
    bool first = memcmp(&now, &last, sizeof now) != 0;
    last = now;
    return first;
}

static void remark_on_changes(const Attempt *attempt)
{
    static List *told;
    Oid relid = attempt->lookup.request->relid;
    bool stale = stale_share(attempt) > settings.max_staleness;
    const Leaf *stalest = attempt->stalest;

    if (stalest != NULL && stalest->changes.stale_fraction > settings.max_staleness &&
        (stale || stalest->changes.removed > 0) && first_warning(relid))
        ereport(WARNING,
                errmsg("the synopsis of table %s is stale: about %.0f%% of its rows have changed",
                       table_label(stalest->relid), 100 * stalest->changes.stale_fraction),
                errhint("Run SELECT kde_refresh(%s).", quote_literal_cstr(table_label(relid))));
    if (attempt->untracked == NULL || list_member_oid(told, relid))
        return;
    ereport(
        NOTICE,
        errmsg("answering as of the build, since changes to table %s are unknown: %s",
               table_label(attempt->untracked->relid), attempt->untracked->changes.unknown),
        errhint("This is said once a connection. kde_maintain and kde_refresh build such synopses again."));
    MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
    told = lappend_oid(told, relid);
    MemoryContextSwitchTo(caller);
}

typedef struct Asking {
    const Request *request;
    MemoryContext caller;
    Reply reply;
} Asking;

/* Keeps the refusal that says most: one from a synopsis that had the columns beats having none. */
static Analysis *analyse_candidate(Asking *asking, const StoredSynopsis *stored, Refusal *refusal)
{
    Analysis *analysis = analyse(asking->request, stored);
    const Contents *damaged = known_problem(stored);

    if (analysis->uncovered)
        return NULL;
    if (analysis->obstacle == NULL && damaged == NULL)
        return analysis;
    if (refusal->kind != REFUSAL_NONE)
        return NULL;
    if (damaged != NULL)
        *refusal = (Refusal){REFUSAL_UNREADABLE, damaged->problem, "Build it again with kde_build.",
                             damaged->problem_code};
    else if (analysis->remedy != NULL)
        *refusal = (Refusal){REFUSAL_NO_SYNOPSIS, analysis->obstacle, analysis->remedy, 0};
    else
        *refusal = (Refusal){REFUSAL_NO_SYNOPSIS, analysis->obstacle,
                             no_synopsis(asking->request, asking->request->relid).hint, 0};
    return NULL;
}

static Attempt *new_attempt(Asking *asking, Analysis *analysis, const StoredSynopsis *stored, Round round,
                            double effort)
{
    const Request *request = asking->request;
    Attempt *attempt = palloc(sizeof(Attempt));
    bool plain = has_plain_call(request);

    *attempt = (Attempt){.lookup = {.request = request,
                                    .reply = &asking->reply,
                                    .caller = asking->caller,
                                    .host = host_in(CurrentMemoryContext),
                                    .analysis = analysis,
                                    .plain = plain,
                                    .exact_only = round == ROUND_EXACT,
                                    .z = deviate_of(plain ? 0.95 : request->confidence),
                                    .effort = effort},
                         .chosen = stored,
                         .round = round,
                         .pages_left = request->exact_cost > 0
                                           ? Max(request->exact_cost / PAGE_COST, FEWEST_PAGES_ALLOWED)
                                           : HUGE_VAL};
    attempt->lookup.host.effort = &attempt->lookup.effort;
    return attempt;
}

static bool try_candidate(Asking *asking, const StoredSynopsis *stored, Round round, double *effort,
                          Refusal *refusal)
{
    const Request *request = asking->request;
    Analysis *analysis = analyse_candidate(asking, stored, refusal);

    if (analysis == NULL)
        return false;
    Attempt *attempt = new_attempt(asking, analysis, stored, round, *effort);
    asking->reply = (Reply){.built_at = DT_NOEND};
    bool served = run_attempt(attempt);
    *effort = Max(attempt->lookup.effort, 0);
    if (!served && (round != ROUND_EXACT || asking->reply.refusal.kind == REFUSAL_UNREADABLE) &&
        refusal->kind <= REFUSAL_NO_SYNOPSIS)
        *refusal = asking->reply.refusal;
    if (served && !request->quiet && !attempt->lookup.plain)
        remark_on_changes(attempt);
    if (served && request->describes)
        asking->reply.synopsis =
            MemoryContextStrdup(asking->caller, synopsis_label(request->relid, &stored->definition));
    return served;
}

static void run_in_cache(void *argument)
{
    Asking *asking = argument;
    const Request *request = asking->request;
    Refusal refusal = check_request_access(request);
    List *candidates = refusal.kind == REFUSAL_NONE ? candidate_synopses(request) : NIL;
    bool strict = has_plain_call(request) || request->for_planner, several = list_length(candidates) > 1;
    double effort = strict ? LEAST_EFFORT + EFFORT_A_COST_UNIT * request->exact_cost : HUGE_VAL;
    ListCell *cell;

    /* Partial aggregates are combined after the cache's scratch memory is gone. */
    if (request->partial)
        MemoryContextSwitchTo(asking->caller);
    for (Round round = several  ? ROUND_EXACT
                       : strict ? ROUND_FRESH
                                : ROUND_STALE;
         round <= (strict ? ROUND_FRESH : ROUND_STALE); round++)
        foreach (cell, candidates)
            if (try_candidate(asking, lfirst(cell), round, &effort, &refusal))
                return;
    asking->reply = (Reply){
        .refusal = copy_refusal(refusal.kind != REFUSAL_NONE ? refusal : no_synopsis(request, request->relid),
                                asking->caller)};
}

Reply lookup_run(const Request *request)
{
    Asking asking = {request, CurrentMemoryContext, {.exact = false}};

    with_cache(run_in_cache, &asking);
    return asking.reply;
}

/*
 * Reading some groups' text takes a subtransaction, which a parallel query cannot start. So it is read now.
 */
static Refusal read_fragile_groups(const Analysis *analysis, const StoredSynopsis *stored, const int *places)
{
    ListCell *cell;

    EACH_AXIS (g, analysis->group_columns)
        foreach (cell,
                 text_can_break(analysis->columns[FIRST_GROUP_INPUT + g]->type) ? stored->segments : NIL) {
            Contents *contents = cached_contents(stored, lfirst(cell));
            if (contents->problem == NULL)
                (void)contents_values(contents, places[FIRST_GROUP_INPUT + g]);
            if (contents->problem != NULL)
                return (Refusal){REFUSAL_UNREADABLE, contents->problem, "Build it again with kde_build.",
                                 contents->problem_code};
        }
    return (Refusal){REFUSAL_NONE};
}

static bool foresee_candidate(Asking *asking, const StoredSynopsis *stored, Refusal *refusal)
{
    const Request *request = asking->request;
    const Analysis *analysis = analyse_candidate(asking, stored, refusal);
    const List *leaves = analysis != NULL ? request_leaves(request) : NIL;
    Reply reply = {.built_at = DT_NOEND};
    int places[FIRST_JOINED_INPUT];

    for (int i = 0; i < list_length(leaves); i++) {
        Oid leaf = list_nth_oid(leaves, i);
        const StoredSynopsis *own = synopsis_of_leaf(analysis, stored, leaf, places);
        reply.refusal = own != NULL ? read_fragile_groups(analysis, own, places)
                        : get_rel_relkind(leaf) == RELKIND_FOREIGN_TABLE || leaf == request->relid ||
                                (reply.tables == 0 && i + 1 == list_length(leaves))
                            ? no_synopsis(request, leaf)
                            : reply.refusal;
        if (reply.refusal.kind != REFUSAL_NONE) {
            *refusal = reply.refusal;
            return false;
        }
        reply.tables += own != NULL;
        reply.built_at = own != NULL ? Min(reply.built_at, last_segment(own)->built_at) : reply.built_at;
    }
    if (analysis != NULL && request->describes)
        reply.synopsis =
            MemoryContextStrdup(asking->caller, synopsis_label(request->relid, &stored->definition));
    asking->reply = reply;
    return analysis != NULL;
}

static void foresee_in_cache(void *argument)
{
    Asking *asking = argument;
    const Request *request = asking->request;
    Refusal refusal = check_request_access(request);
    List *candidates = refusal.kind == REFUSAL_NONE ? candidate_synopses(request) : NIL;
    ListCell *cell;

    foreach (cell, candidates)
        if (foresee_candidate(asking, lfirst(cell), &refusal))
            return;
    asking->reply = (Reply){
        .refusal = copy_refusal(refusal.kind != REFUSAL_NONE ? refusal : no_synopsis(request, request->relid),
                                asking->caller)};
}

Reply lookup_foresee(const Request *request)
{
    Asking asking = {request, CurrentMemoryContext, {.exact = false}};

    with_latest_cache(foresee_in_cache, &asking);
    return asking.reply;
}

void raise_refusal(const Request *request, Refusal refusal)
{
    if (refusal.kind == REFUSAL_NONE)
        return;
    require_access(request->relid, request_columns(request));
    ereport(ERROR,
            errcode(refusal.code != 0                     ? refusal.code
                    : refusal.kind == REFUSAL_NO_SYNOPSIS ? ERRCODE_UNDEFINED_OBJECT
                                                          : ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("%s", refusal.reason),
            errhint("%s",
                    refusal.hint != NULL ? refusal.hint : "The approx_ aggregates can fall back on a scan."));
}
