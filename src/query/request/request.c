#include "query/request/request.h"

#include "access/sysattr.h"
#include "optimizer/optimizer.h"

bool has_plain_call(const Request *request)
{
    ListCell *cell;

    foreach (cell, request->calls)
        if (((const Call *)lfirst(cell))->plain)
            return true;

    /* GROUP BY or DISTINCT with no aggregate is unchanged SQL too. */
    return request->calls == NIL;
}

bool follows_intervals(const Request *request)
{
    ListCell *cell;

    foreach (cell, request->calls)
        if (((const Call *)lfirst(cell))->with_interval)
            return true;
    return false;
}

List *request_expressions(const Request *request)
{
    List *expressions = list_concat_copy(request->clauses, request->keys);
    ListCell *cell;

    foreach (cell, request->calls) {
        const Call *call = lfirst(cell);

        expressions = lappend(expressions, call->argument);
        expressions = lappend(expressions, call->filter);
    }
    return expressions;
}

List *request_columns(const Request *request)
{
    Bitmapset *numbers = NULL;
    List *columns = NIL;

    pull_varattnos((Node *)request_expressions(request), TABLE_VARNO, &numbers);
    for (int member = bms_next_member(numbers, -1); member >= 0; member = bms_next_member(numbers, member)) {
        AttrNumber number = (AttrNumber)(member + FirstLowInvalidHeapAttributeNumber);
        Column *column = column_by_number(request->relid, number);

        if (column != NULL)
            columns = lappend(columns, column);
    }
    return columns;
}
