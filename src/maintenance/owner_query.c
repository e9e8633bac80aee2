#include "maintenance/owner_query.h"

#include "catalog/pg_authid.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/analyze.h"
#include "parser/parser.h"
#include "rewrite/rewriteHandler.h"
#include "tcop/tcopprot.h"
#include "utils/datum.h"
#include "utils/snapmgr.h"

void owner_query_init(OwnerQuery *query)
{
    initStringInfo(&query->sql);
    query->arguments = NIL;
}

void append_expression(OwnerQuery *query, Expr *expression)
{
    query->arguments = lappend(query->arguments, expression);
    appendStringInfo(&query->sql, "$%d", list_length(query->arguments));
}

void append_value(OwnerQuery *query, Oid type, NullableDatum value)
{
    append_expression(query, (Expr *)makeConst(type, -1, InvalidOid, get_typlen(type), value.value,
                                               value.isnull, get_typbyval(type)));
}

/*
 * Names are looked up as a superuser, since ANALYZE too needs no right on any schema. That runs nobody's
 * code: the text has no literal of a user's type, and the expressions are not yet in it.
 */
static Query *analyse_text(const OwnerQuery *query)
{
    Oid *types = palloc(sizeof(Oid) * list_length(query->arguments));
    RawStmt *statement = linitial_node(RawStmt, raw_parser(query->sql.data, RAW_PARSE_DEFAULT));
    Oid owner;
    int security;
    ListCell *cell;

    foreach (cell, query->arguments)
        types[foreach_current_index(cell)] = exprType(lfirst(cell));

    GetUserIdAndSecContext(&owner, &security);
    SetUserIdAndSecContext(BOOTSTRAP_SUPERUSERID, security | SECURITY_LOCAL_USERID_CHANGE);
    Query *analysed = analyse_with_types(statement, query->sql.data, types, list_length(query->arguments));
    SetUserIdAndSecContext(owner, security);
    return analysed;
}

/* Values stay parameters, so that the planner neither copies them nor folds their comparisons. */
static Node *put_expressions(Node *node, void *arguments)
{
    if (node == NULL)
        return NULL;
    if (IsA(node, Query))
        return (Node *)query_tree_mutator((Query *)node, put_expressions, arguments, 0);
    if (!IsA(node, Param))
        return expression_tree_mutator(node, put_expressions, arguments);

    Node *argument = list_nth(arguments, ((Param *)node)->paramid - 1);
    return IsA(argument, Const) ? node : copyObject(argument);
}

PlannedStmt *plan_owner_query(const OwnerQuery *query)
{
    Query *complete = (Query *)put_expressions((Node *)analyse_text(query), query->arguments);

    return pg_plan_query(linitial(QueryRewrite(complete)), query->sql.data, CURSOR_OPT_PARALLEL_OK, NULL);
}

static ParamListInfo parameters_of(const OwnerQuery *query)
{
    ParamListInfo parameters = makeParamList(list_length(query->arguments));
    ListCell *cell;

    foreach (cell, query->arguments) {
        const Const *value = lfirst(cell);
        ParamExternData *parameter = &parameters->params[foreach_current_index(cell)];

        /* An expression has taken its parameter's place in the query. */
        if (IsA(value, Const))
            *parameter = (ParamExternData){
                .value = value->constvalue, .isnull = value->constisnull, .ptype = value->consttype};
        else
            *parameter = (ParamExternData){.isnull = true};
    }
    return parameters;
}

typedef struct RowReceiver {
    DestReceiver receiver;
    MemoryContext memory;
    NullableDatum *row;
} RowReceiver;

static bool keep_row(TupleTableSlot *slot, DestReceiver *receiver)
{
    RowReceiver *own = (RowReceiver *)receiver;
    MemoryContext executor = MemoryContextSwitchTo(own->memory);

    slot_getallattrs(slot);
    own->row = palloc0(sizeof(NullableDatum) * slot->tts_nvalid);
    for (int i = 0; i < slot->tts_nvalid; i++) {
        Form_pg_attribute attribute = TupleDescAttr(slot->tts_tupleDescriptor, i);
        own->row[i].isnull = slot->tts_isnull[i];
        if (!slot->tts_isnull[i])
            own->row[i].value = datumCopy(slot->tts_values[i], attribute->attbyval, attribute->attlen);
    }
    MemoryContextSwitchTo(executor);
    return true;
}

NullableDatum *run_owner_query(const OwnerQuery *query, PlannedStmt *plan)
{
    RowReceiver result = {.receiver = *None_Receiver, .memory = CurrentMemoryContext};

    result.receiver.receiveSlot = keep_row;
    QueryDesc *running = CreateQueryDesc(plan, query->sql.data, GetActiveSnapshot(), InvalidSnapshot,
                                         &result.receiver, parameters_of(query), NULL, 0);
    ExecutorStart(running, 0);
    ExecutorRun(running, ForwardScanDirection, 0 RUN_ONCE_ARGUMENT(true));
    ExecutorFinish(running);
    ExecutorEnd(running);
    FreeQueryDesc(running);

    if (result.row == NULL)
        elog(ERROR, "no row came from %s", query->sql.data);
    return result.row;
}
