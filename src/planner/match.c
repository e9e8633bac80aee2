#include "planner/match.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"

#include "intervals/operations.h"
#include "query/request/calls.h"

/* They are passed to an aggregate, which needs a few arguments for itself. */
#define RESERVED_ARGUMENTS 10
#define MOST_JOINED_VALUES (FUNC_MAX_ARGS - RESERVED_ARGUMENTS)

Matcher new_matcher(PlannerInfo *root, const RelOptInfo *table, const Grouping *grouping)
{
    const RangeTblEntry *entry = planner_rt_fetch(table->relid, root);

    return (Matcher){.table = table,
                     .trusts_not_null = !entry->inh || entry->relkind == RELKIND_PARTITIONED_TABLE,
                     .plain = grouping->has_plain,
                     .aggregation = {.relid = entry->relid, .grouped = grouping->clauses != NIL},
                     .obstacle = grouping->obstacle};
}

/* Whether it may differ from one row to the next. */
static bool varies(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    if (IsA(node, Var) || IsA(node, PlaceHolderVar) || IsA(node, Aggref) || IsA(node, CaseTestExpr))
        return true;
    return expression_tree_walker(node, varies, NULL);
}

static bool is_subquery_on_row(Node *node)
{
    return (IsA(node, SubPlan) || IsA(node, AlternativeSubPlan)) && varies(node, NULL);
}

bool is_table_column(const Matcher *matcher, const Node *node)
{
    return IsA(node, Var) && (Index)((const Var *)node)->varno == matcher->table->relid;
}

/* What only the executor can compute, in a join. */
static bool is_joined_value(const Matcher *matcher, Node *node)
{
    return (IsA(node, Var) && !is_table_column(matcher, node)) || IsA(node, PlaceHolderVar) ||
           is_subquery_on_row(node);
}

static bool has_joined_value(Node *node, void *matcher)
{
    if (node == NULL)
        return false;
    return is_joined_value(matcher, node) || expression_tree_walker(node, has_joined_value, matcher);
}

bool is_table_expression(const Matcher *matcher, Node *node)
{
    return !has_joined_value(node, (void *)matcher);
}

static int find_or_append(List **list, void *node)
{
    ListCell *cell;

    foreach (cell, *list)
        if (equal(lfirst(cell), node))
            return foreach_current_index(cell);
    *list = lappend(*list, node);
    return list_length(*list) - 1;
}

/* One expression on its way into a request's terms. */
typedef struct Translation {
    Matcher *matcher;
    List *joined;
} Translation;

/* A served plan that fails is thrown away. That of an approx_ call cannot be, so it takes no such chance. */
static bool has_subquery_that_may_fail(Node *node, void *context)
{
    const Matcher *matcher = context;

    if (node == NULL)
        return false;
    if (is_subquery_on_row(node) &&
        (!matcher->plain || (IsA(node, SubPlan) && ((SubPlan *)node)->subLinkType == EXPR_SUBLINK)))
        return true;
    return expression_tree_walker(node, has_subquery_that_may_fail, context);
}

/* A subquery must not be taken out from under the condition that decides whether it runs. */
static bool guards_subquery(Matcher *matcher, Node *node)
{
    return (IsA(node, CaseExpr) || IsA(node, CoalesceExpr) || IsA(node, BoolExpr)) &&
           has_subquery_that_may_fail(node, matcher);
}

static bool is_never_null(const Matcher *matcher, const Node *node)
{
    return matcher->trusts_not_null && is_table_column(matcher, node) && ((const Var *)node)->varattno > 0 &&
           column_is_not_null(matcher->table, matcher->aggregation.relid, ((const Var *)node)->varattno);
}

static Node *make_parameter(Matcher *matcher, Node *node)
{
    Param *parameter = makeNode(Param);

    parameter->paramkind = REQUEST_PARAM;
    parameter->paramid = find_or_append(&matcher->parameters, node);
    parameter->paramtype = exprType(node);
    parameter->paramtypmod = -1;
    parameter->paramcollid = exprCollation(node);
    parameter->location = -1;
    return (Node *)parameter;
}

/* Under grouping sets the planner wraps a subquery's columns, which inside an aggregate changes nothing. */
static bool is_needless_placeholder(const Matcher *matcher, const Node *node)
{
    const PlaceHolderVar *placeholder = (const PlaceHolderVar *)node;

    return IsA(node, PlaceHolderVar) && !matcher->aggregation.absence_matters &&
           bms_is_member((int)matcher->table->relid, placeholder->phrels) &&
           is_table_expression(matcher, (Node *)placeholder->phexpr);
}

static Node *translate_column(Matcher *matcher, const Var *column)
{
    if (column->varattno <= 0)
        matcher->obstacle = "the query uses a system column or a whole row";
    return (Node *)makeVar(TABLE_VARNO, column->varattno, column->vartype, column->vartypmod,
                           column->varcollid, 0);
}

static Node *translate_joined_value(Translation *translation, Node *value)
{
    AttrNumber number = (AttrNumber)(find_or_append(&translation->joined, value) + 1);

    return (Node *)makeVar(JOINED_VARNO, number, exprType(value), exprTypmod(value), exprCollation(value), 0);
}

/* This is how an outer join asks whether it found a row, by a key that no synopsis would have. */
static bool tests_never_null_column(const Matcher *matcher, const Node *node)
{
    const NullTest *test = (const NullTest *)node;

    return IsA(node, NullTest) && !test->argisrow && is_never_null(matcher, (Node *)test->arg);
}

static bool has_value(const Node *node)
{
    return !IsA(node, List) && !IsA(node, CaseWhen) && !IsA(node, TargetEntry) && !IsA(node, SortGroupClause);
}

static Node *translate_node(Node *node, void *context)
{
    Translation *translation = context;
    Matcher *matcher = translation->matcher;

    if (node == NULL || IsA(node, Const))
        return node;
    if (is_needless_placeholder(matcher, node))
        return translate_node((Node *)((PlaceHolderVar *)node)->phexpr, translation);
    if (is_table_column(matcher, node))
        return translate_column(matcher, (Var *)node);
    if (tests_never_null_column(matcher, node))
        return makeBoolConst(((NullTest *)node)->nulltesttype == IS_NOT_NULL, false);
    if (has_value(node) && !varies(node, NULL))
        return make_parameter(matcher, node);
    if (is_joined_value(matcher, node) || guards_subquery(matcher, node))
        return translate_joined_value(translation, node);
    return expression_tree_mutator(node, translate_node, context);
}

static Node *in_request_terms(Translation *translation, Node *node)
{
    Node *translated = translate_node(node, translation);

    fix_opfuncids(translated);
    return translated;
}

void match_clause(Matcher *matcher, Node *clause)
{
    Translation translation = {.matcher = matcher};

    matcher->aggregation.clauses =
        lappend(matcher->aggregation.clauses, in_request_terms(&translation, clause));
}

int match_key(Matcher *matcher, Node *key)
{
    Translation translation = {.matcher = matcher};

    return find_or_append(&matcher->aggregation.keys, in_request_terms(&translation, key));
}

/* The aggregates that are marked are built in, and either have one type or that of their last argument. */
Aggref *unmarked_aggregate(const Aggref *aggregate)
{
    Aggref *copy = makeNode(Aggref);

    *copy = *aggregate;
    if (aggregate->aggfnoid >= FirstNormalObjectId || aggregate->aggtype != estimate_type())
        return copy;
    copy->aggtype = get_func_rettype(aggregate->aggfnoid);
    if (IsPolymorphicType(copy->aggtype))
        copy->aggtype = llast_oid(aggregate->aggargtypes);
    return copy;
}

/* ORMs count the rows by their primary key. */
static bool counts_every_row(const Matcher *matcher, const Aggref *aggregate)
{
    if (list_length(aggregate->args) != 1 || aggregate->aggdistinct != NIL ||
        !is_never_null(matcher, (Node *)linitial_node(TargetEntry, aggregate->args)->expr))
        return false;
    const Call *call = call_of_aggregate(aggregate);
    return call != NULL && call->kind == CALL_COUNT;
}

List *match_aggregate(Matcher *matcher, const Aggref *aggregate)
{
    Aggregation *aggregation = &matcher->aggregation;
    Translation translation = {.matcher = matcher};
    Aggref *own = unmarked_aggregate(aggregate);

    if (own->aggtype != aggregate->aggtype)
        aggregation->with_interval =
            lappend_int(aggregation->with_interval, list_length(aggregation->aggregates));
    if (counts_every_row(matcher, own)) {
        own->args = NIL;
        own->aggorder = NIL;
    }
    own = (Aggref *)in_request_terms(&translation, (Node *)own);
    aggregation->aggregates = lappend(aggregation->aggregates, own);
    aggregation->joined_count = Max(aggregation->joined_count, list_length(translation.joined));

    const Call *call = call_of_aggregate(own);
    if (call == NULL)
        matcher->obstacle = psprintf("the query also computes %s", get_func_name(own->aggfnoid));
    else if (varies((Node *)call->fractions, NULL))
        matcher->obstacle = "a quantile's fraction depends on the row";
    else if (list_length(translation.joined) > MOST_JOINED_VALUES)
        matcher->obstacle =
            psprintf("an aggregate takes more than %d values of other tables", MOST_JOINED_VALUES);
    return translation.joined;
}

void match_whole_grouping(Matcher *matcher, const Grouping *grouping)
{
    Aggregation *aggregation = &matcher->aggregation;
    ListCell *cell;

    foreach (cell, grouping->clauses) {
        const SortGroupClause *clause = lfirst(cell);
        Node *key = list_nth(grouping->keys, foreach_current_index(cell));
        int place = match_key(matcher, key);
        if (contain_var_clause(key))
            aggregation->scanned_keys = lappend_int(aggregation->scanned_keys, place);
        /* Two keys may be the same expression. */
        if (place < list_length(aggregation->sort_operators))
            continue;
        aggregation->sort_operators = lappend_oid(aggregation->sort_operators, clause->sortop);
        if (clause->nulls_first)
            aggregation->nulls_first = lappend_int(aggregation->nulls_first, place);
    }
    foreach (cell, grouping->aggregates)
        (void)match_aggregate(matcher, lfirst(cell));
}
