#include "query/conditions/axis_call.h"

#include "access/transam.h"
#include "nodes/nodeFuncs.h"

#include "pg/keys.h"

Oid base_type(Node *expression)
{
    Oid type = exprType(expression);

    /* No built-in type is a domain, which spares a lookup. */
    return type < FirstGenbkiObjectId ? type : getBaseType(type);
}

/* False unless just one argument is anything but a constant that is not NULL. */
static bool find_input(AxisCall *call)
{
    for (int place = 0; place < list_length(call->arguments); place++) {
        Node *argument = list_nth(call->arguments, place);

        if (IsA(argument, Const) && !((Const *)argument)->constisnull)
            continue;
        if (call->input != NULL)
            return false;
        call->input = argument;
        call->place = place;
    }
    return call->input != NULL;
}

bool read_axis_call(Node *node, AxisCall *call)
{
    if (IsA(node, OpExpr))
        *call = (AxisCall){.opno = ((OpExpr *)node)->opno, .arguments = ((OpExpr *)node)->args};
    else if (IsA(node, FuncExpr))
        *call = (AxisCall){.arguments = ((FuncExpr *)node)->args};
    else
        return false;
    if (!find_input(call))
        return false;

    call->name = IsA(node, OpExpr) ? get_opname(call->opno) : get_func_name(((FuncExpr *)node)->funcid);
    call->input_type = base_type(call->input);
    call->result_type = exprType(node);
    return is_key_type(call->input_type) || call->input_type == INTERVALOID;
}

char *lower_case_argument(const AxisCall *call, int place)
{
    char *string = TextDatumGetCString(constant_argument(call, place)->constvalue);

    for (char *at = string; *at != '\0'; at++)
        *at = (char)pg_ascii_tolower(*at);
    return string;
}
