/*
 * A call of a function or operator, of which one argument depends on the axis and the others are constants.
 */
#ifndef KDE_AXIS_CALL_H
#define KDE_AXIS_CALL_H

#include "pg/compat.h"

#include "nodes/primnodes.h"

/* Dimensions have only built-in functions and operators, so a name says which one it is. */
typedef struct AxisCall {
    const char *name;
    Oid opno; /* InvalidOid for a function */
    List *arguments;
    Node *input; /* the argument that varies */
    int place;   /* of that */
    Oid input_type, result_type;
} AxisCall;

/* False unless the node is such a call, on a number, a time or an interval. */
bool read_axis_call(Node *node, AxisCall *call);
/* The text of a constant argument, in lower case. */
char *lower_case_argument(const AxisCall *call, int place);
/* Of an expression, under any domain. */
Oid base_type(Node *expression);

static inline const Const *constant_argument(const AxisCall *call, int place)
{
    return list_nth(call->arguments, place);
}

/* Of a binary operator. */
static inline const Const *other_operand(const AxisCall *call)
{
    return constant_argument(call, 1 - call->place);
}

#endif
