#include "pg/expression.h"

#include "access/transam.h"
#include "access/xact.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"

#include "pg/attempt.h"
#include "pg/expression_text.h"
#include "pg/group_text.h"

/* Renames can make the text longer than it was allowed to be. */
#define MAX_STORED_EXPRESSION_BYTES (NAMEDATALEN * MAX_EXPRESSION_BYTES)

static bool is_users_function(Oid function, void *unused)
{
    return function >= FirstNormalObjectId;
}

static bool has_users_code(Node *node, void *unused)
{
    return node != NULL && (check_functions_in_node(node, is_users_function, NULL) ||
                            IsA(node, CoerceToDomain) || expression_tree_walker(node, has_users_code, NULL));
}

bool only_built_in(Node *node)
{
    return !has_users_code(node, NULL);
}

static bool has_plan_part(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    if (IsA(node, Param))
        return ((Param *)node)->paramkind == PARAM_EXEC;
    return IsA(node, SubPlan) || expression_tree_walker(node, has_plan_part, NULL);
}

bool may_run_a_plan(Node *node)
{
    return has_plan_part(node, NULL);
}

/*
 * StoredSynopsis text must read back the same after any DDL that leaves its columns alone, so it names
 * nothing else.
 */
static bool names_other_objects(Node *node, void *input_types)
{
    if (node == NULL || IsA(node, Var))
        return false;
    if (IsA(node, Param) || IsA(node, SubLink) || IsA(node, SubPlan) || IsA(node, PlaceHolderVar) ||
        IsA(node, Aggref) ||
        (IsA(node, CollateExpr) && ((CollateExpr *)node)->collOid >= FirstNormalObjectId))
        return true;
    if (!IsA(node, List) && !IsA(node, CaseWhen)) {
        Oid type = exprType(node),
            element = OidIsValid(get_element_type(type)) ? get_element_type(type) : type;
        if (type_names_objects(element) ||
            (element >= FirstNormalObjectId &&
             !(type_is_enum(element) && list_member_oid(input_types, element))))
            return true;
    }
    return expression_tree_walker(node, names_other_objects, input_types);
}

static Column *describe_expression(Oid relid, Expr *expression)
{
    List *vars = pull_var_clause((Node *)expression,
                                 PVC_RECURSE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_RECURSE_PLACEHOLDERS),
         *inputs = NIL, *types = NIL;
    ListCell *cell;

    foreach (cell, vars) {
        const Var *var = lfirst(cell);
        Column *input = var->varno == 1 ? column_by_number(relid, var->varattno) : NULL;
        if (input == NULL || input->expression != NULL)
            return NULL;
        inputs = lappend(inputs, input);
        types = lappend_oid(types, input->type);
    }
    if (inputs == NIL || contain_mutable_functions((Node *)expression) ||
        !only_built_in((Node *)expression) || expression_returns_set((Node *)expression) ||
        names_other_objects((Node *)expression, types))
        return NULL;
    Column *column = palloc(sizeof(Column));
    *column = (Column){.typmod = exprTypmod((Node *)expression),
                       .collation = exprCollation((Node *)expression),
                       .expression = (Expr *)eval_const_expressions(NULL, (Node *)expression),
                       .inputs = input_columns(inputs)};
    column->type = getBaseTypeAndTypmod(exprType((Node *)expression), &column->typmod);
    fix_opfuncids((Node *)column->expression);
    return column;
}

Column *column_of_expression(Oid relid, Expr *expression)
{
    Column *column = IsA(expression, Var) ? column_by_number(relid, ((Var *)expression)->varattno)
                                          : describe_expression(relid, expression);

    if (column != NULL && column->name == NULL)
        column->name = deparse_row_expression(relid, expression);
    return column != NULL && strlen(column->name) <= MAX_EXPRESSION_BYTES ? column : NULL;
}

static void refuse_expression(const char *text)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
            errmsg("a synopsis cannot hold the expression \"%s\"", text),
            errhint("It must use a column, only immutable built-in functions, operators and casts, "
                    "and at most %d bytes.",
                    MAX_EXPRESSION_BYTES));
}

/* The error's own words may not show which entry was at fault. */
static Expr *parse_users_expression(Reading *reading)
{
    MemoryContext caller = CurrentMemoryContext;
    Expr *volatile expression = NULL;

    PG_TRY();
    {
        expression = parse_expression(reading);
    }
    PG_CATCH();
    {
        MemoryContextSwitchTo(caller);
        ErrorData *error = CopyErrorData();
        FlushErrorState();
        if (strstr(error->message, psprintf("\"%s\"", reading->text)) == NULL)
            error->message = psprintf("\"%s\" is neither a column nor a valid expression: %s", reading->text,
                                      error->message);
        if (error->hint == NULL)
            error->hint =
                "Name a column, or write an expression over the row, such as price * (1 - discount).";
        ReThrowError(error);
    }
    PG_END_TRY();
    return expression;
}

Column *column_or_expression(Oid relid, const char *text)
{
    Column *column = text != NULL ? column_find(relid, text) : NULL;

    if (column != NULL)
        return column;
    if (text == NULL || text[0] == '{' || strpbrk(text, "()+-*/%<>=!~|&^:#@?[ \t\n") == NULL ||
        text[strspn(text, " ")] == '\0')
        return column_require(relid, text);
    if (strlen(text) <= MAX_EXPRESSION_BYTES) {
        column =
            column_of_expression(relid, parse_users_expression(&(Reading){.relid = relid, .text = text}));
    }
    if (column == NULL)
        refuse_expression(text);
    return column;
}

typedef struct StoredReading {
    Reading reading;
    Column *column;
} StoredReading;

/* Constants are folded under the fixed settings too, as they were for the build. */
static void read_stored_text(void *argument)
{
    StoredReading *stored = argument;
    Reading *reading = &stored->reading;
    OwnerScope scope = enter_owner_scope(reading->relid);

    fix_text_settings();
    Expr *expression = parse_expression(reading);
    Column *column = describe_expression(reading->relid, expression);
    if (column != NULL)
        column->name = reading->found_renames ? deparse_row_expression(reading->relid, expression)
                                              : pstrdup(reading->text);
    leave_owner_scope(scope);
    stored->column = column;
}

Column *stored_expression(Oid relid, const char *text, const List *names, const List *columns)
{
    StoredReading stored = {
        .reading = {.relid = relid, .text = text, .is_stored = true, .names = names, .columns = columns}};

    /* There a subtransaction cannot start. Only queries get this far, and never DDL or a dump. */
    if (IsInParallelMode()) {
        read_stored_text(&stored);
        return stored.column;
    }
    ErrorData *error = attempt(read_stored_text, &stored);
    if (error != NULL && is_passing_error(error))
        ReThrowError(error);
    return stored.column;
}

Column *definition_column(Oid relid, const char *name)
{
    StoredReading stored = {{.relid = relid, .text = name, .is_stored = true}, column_find(relid, name)};

    if (stored.column == NULL && strlen(name) <= MAX_STORED_EXPRESSION_BYTES)
        read_stored_text(&stored);
    if (stored.column == NULL)
        refuse_expression(name);
    return stored.column;
}

List *definition_columns(Oid relid, const List *names)
{
    List *columns = NIL;

    for (int i = 0; i < list_length(names); i++)
        columns = lappend(columns, definition_column(relid, list_nth(names, i)));
    return columns;
}

List *input_columns(const List *columns)
{
    List *inputs = NIL;

    for (int i = 0; i < list_length(columns); i++) {
        Column *column = list_nth(columns, i);
        List *own = column->number != InvalidAttrNumber ? list_make1(column) : column->inputs;
        for (int k = 0; k < list_length(own); k++)
            if (column_position(inputs, ((Column *)list_nth(own, k))->name) < 0)
                inputs = lappend(inputs, list_nth(own, k));
    }
    return inputs;
}

const char *column_sql(const Column *column)
{
    return column->number != InvalidAttrNumber ? quote_identifier(column->name) : column->name;
}

Expr *make_null_test(Expr *value, NullTestType type)
{
    NullTest *test = makeNode(NullTest);

    test->arg = value;
    test->nulltesttype = type;
    test->location = -1;
    return (Expr *)test;
}
