#include "advisor/advise_workload.h"

#include "access/xact.h"

#include "advisor/make_definition.h"
#include "advisor/share_bytes.h"
#include "advisor/statement_text.h"
#include "pg/attempt.h"
#include "pg/user_table.h"

/* A proposal joins a synopsis whose groups are at most this many times its own, or are few in any case. */
#define MOST_DILUTION 1.5
#define FEW_GROUPS 2000
/* A merge adds no axes beyond so many. */
#define MOST_ADVISED_AXES 8

typedef struct Examination {
    const char *text;
    CombinationCache *cache;
    List *proposals;
} Examination;

/* The subtransaction ends the read-only mode again. */
static void examine_query(void *argument)
{
    Examination *examination = argument;
    Planning planning = {.collects = true};
    bool has_parameters;

    XactReadOnly = true;
    (void)plan_text(examination->text, &planning, &has_parameters);
    examination->proposals = propose_synopses(&planning, examination->cache);
}

static List *propose_for_query(const WorkloadQuery *query, int place, CombinationCache *cache)
{
    Examination examination = {.text = query->text, .cache = cache};
    ErrorData *error = attempt(examine_query, &examination);
    ListCell *cell;

    if (error != NULL) {
        ereport(NOTICE, errmsg("passing over query %d: %s", place + 1, error->message),
                errdetail("%s", query->text));
        return NIL;
    }
    foreach (cell, examination.proposals) {
        Proposal *proposal = lfirst(cell);
        proposal->queries = bms_make_singleton(place);
        proposal->weight = query->weight;
    }
    return examination.proposals;
}

static int first_query_of(const Proposal *proposal)
{
    return bms_next_member(proposal->queries, -1);
}

static int most_groups_first(const ListCell *a, const ListCell *b)
{
    const Proposal *one = lfirst(a), *other = lfirst(b);

    if (one->combinations != other->combinations)
        return one->combinations < other->combinations ? 1 : -1;
    return first_query_of(one) - first_query_of(other);
}

static int weightiest_first(const ListCell *a, const ListCell *b)
{
    const Proposal *one = lfirst(a), *other = lfirst(b);

    if (one->weight != other->weight)
        return one->weight < other->weight ? 1 : -1;
    return most_groups_first(a, b);
}

/* More groups leave each of them fewer of the synopsis's bytes. */
static bool tolerates(const Proposal *proposal, double combinations)
{
    return combinations <= Max(FEW_GROUPS, MOST_DILUTION * proposal->combinations);
}

/* One proposal in place of the two, or NULL if that would serve either of them badly. */
static Proposal *merge_pair(const Proposal *host, const Proposal *guest, CombinationCache *cache)
{
    if (host->relid != guest->relid)
        return NULL;

    Definition *both = merge_definitions(host->definition, guest->definition);
    int most_axes = Max(MOST_ADVISED_AXES, list_length(host->definition->columns));
    if (both == NULL || list_length(both->columns) > most_axes)
        return NULL;

    double combinations = cached_combinations(cache, host->relid, both->group_by);
    if (!tolerates(host, combinations) || !tolerates(guest, combinations))
        return NULL;

    Proposal *merged = palloc(sizeof(Proposal));
    *merged = (Proposal){.relid = host->relid,
                         .definition = both,
                         .combinations = combinations,
                         .queries = bms_union(host->queries, guest->queries),
                         .weight = host->weight + guest->weight};
    return merged;
}

/* Merges the guest into the host that it leaves with the fewest groups. False if none will have it. */
static bool merge_into_best_host(const List *hosts, const Proposal *guest, CombinationCache *cache)
{
    Proposal *best_host = NULL, *best_merged = NULL;
    ListCell *cell;

    foreach (cell, hosts) {
        Proposal *merged = merge_pair(lfirst(cell), guest, cache);
        if (merged != NULL && (best_merged == NULL || merged->combinations < best_merged->combinations)) {
            best_host = lfirst(cell);
            best_merged = merged;
        }
    }
    if (best_host == NULL)
        return false;
    *best_host = *best_merged;
    return true;
}

/* Greedily, from those with the most groups down. The weightiest come first in the result. */
static List *merge_proposals(List *proposals, CombinationCache *cache)
{
    List *hosts = NIL;
    ListCell *cell;

    list_sort(proposals, most_groups_first);
    foreach (cell, proposals)
        if (!merge_into_best_host(hosts, lfirst(cell), cache))
            hosts = lappend(hosts, lfirst(cell));
    list_sort(hosts, weightiest_first);
    return hosts;
}

static List *tables_worth_advice(const List *proposals, double fewest_pages)
{
    List *tables = NIL;
    ListCell *cell;

    foreach (cell, proposals) {
        const Proposal *proposal = lfirst(cell);
        if (fewest_pages == 0 || table_size(proposal->relid).pages >= fewest_pages)
            tables = list_append_unique_oid(tables, proposal->relid);
    }
    return tables;
}

static List *proposals_of_table(const List *proposals, Oid relid)
{
    List *own = NIL;
    ListCell *cell;

    foreach (cell, proposals)
        if (((const Proposal *)lfirst(cell))->relid == relid)
            own = lappend(own, lfirst(cell));
    return own;
}

/* Takes each one, in order, that there is still room for. */
static List *proposals_that_fit(const List *proposals, double room)
{
    List *kept = NIL;
    double taken = 0;
    ListCell *cell;

    foreach (cell, proposals) {
        Proposal *proposal = lfirst(cell);
        double bytes = fewest_bytes(proposal->definition, proposal->combinations);
        if (taken + bytes > room)
            continue;
        taken += bytes;
        kept = lappend(kept, proposal);
    }
    return kept;
}

static void share_room(Oid relid, const List *proposals, double room)
{
    TableSize size = table_size(relid);
    double *combinations = palloc(sizeof(double) * list_length(proposals));
    List *definitions = NIL;

    for (int i = 0; i < list_length(proposals); i++) {
        const Proposal *proposal = list_nth(proposals, i);
        combinations[i] = proposal->combinations;
        definitions = lappend(definitions, proposal->definition);
    }
    share_bytes(&size, definitions, combinations, 1, room);
}

static List *advise_table(Oid relid, const List *proposals, double max_bytes)
{
    double staying_bytes = complete_proposals(relid, proposals);
    double room = max_bytes - staying_bytes;
    List *kept = proposals_that_fit(proposals, room);
    int left_out = list_length(proposals) - list_length(kept);

    if (left_out > 0)
        ereport(NOTICE, errmsg("max_bytes leaves no room for %d of the synopses that table %s needs",
                               left_out, table_label(relid)));
    share_room(relid, kept, room);
    return kept;
}

List *advise_workload(const Workload *workload, int64 max_bytes)
{
    double table_bytes = (double)(max_bytes > 0 ? max_bytes : DEFAULT_TABLE_BYTES);
    CombinationCache cache = {0};
    List *proposals = NIL, *advice = NIL;
    ListCell *cell;

    foreach (cell, workload->queries)
        proposals =
            list_concat(proposals, propose_for_query(lfirst(cell), foreach_current_index(cell), &cache));
    proposals = merge_proposals(proposals, &cache);

    List *tables = tables_worth_advice(proposals, workload->fewest_pages);
    foreach (cell, tables) {
        Oid relid = lfirst_oid(cell);
        advice = list_concat(advice, advise_table(relid, proposals_of_table(proposals, relid), table_bytes));
    }
    return advice;
}
