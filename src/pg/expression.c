#include "pg/expression.h"

#include "access/transam.h"
#include "access/xact.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"

#include "pg/attempt.h"
#include "pg/expression_text.h"
#include "pg/group_text.h"
#include "pg/privileges.h"

/* Renames can make the text longer than it was allowed to be. */
#define MAX_STORED_EXPRESSION_BYTES (NAMEDATALEN * MAX_EXPRESSION_BYTES)
/* Text that names no column is read as an expression only if it has one of these. */
#define EXPRESSION_CHARACTERS "()+-*/%<>=!~|&^:#@?[ \t\n"

static bool is_users_function(Oid function, void *unused)
{
    return function >= FirstNormalObjectId;
}

static bool has_users_code(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    /* A domain's checks may call anything. */
    if (check_functions_in_node(node, is_users_function, NULL) || IsA(node, CoerceToDomain))
        return true;
    return expression_tree_walker(node, has_users_code, NULL);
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

/* Of users' types, only the input columns' enums are allowed, since those can be found from the columns. */
static bool type_depends_on_objects(Oid type, const List *input_types)
{
    Oid element = get_element_type(type);

    if (OidIsValid(element))
        type = element;
    if (type_names_objects(type))
        return true;
    return type >= FirstNormalObjectId && !(type_is_enum(type) && list_member_oid(input_types, type));
}

/* Stored text must read the same after any DDL that leaves its columns alone, so it names nothing else. */
static bool names_other_objects(Node *node, void *input_types)
{
    if (node == NULL || IsA(node, Var))
        return false;
    if (IsA(node, Param) || IsA(node, SubLink) || IsA(node, SubPlan) || IsA(node, PlaceHolderVar) ||
        IsA(node, Aggref))
        return true;
    if (IsA(node, CollateExpr) && ((CollateExpr *)node)->collOid >= FirstNormalObjectId)
        return true;
    if (node_has_value(node) && type_depends_on_objects(exprType(node), input_types))
        return true;
    return expression_tree_walker(node, names_other_objects, input_types);
}

/* NIL if there are none, or one of them is not a stored column of the table. */
static List *columns_in_expression(Oid relid, Node *expression)
{
    List *vars = pull_var_clause(expression,
                                 PVC_RECURSE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_RECURSE_PLACEHOLDERS);
    List *columns = NIL;
    ListCell *cell;

    foreach (cell, vars) {
        const Var *var = lfirst(cell);
        Column *column = var->varno == TABLE_VARNO ? column_by_number(relid, var->varattno) : NULL;
        if (column == NULL || column->expression != NULL)
            return NIL;
        columns = lappend(columns, column);
    }
    return columns;
}

/* Whether it gives one value for each row, which only a change of the row can alter. */
static bool may_be_stored(Node *expression, const List *inputs)
{
    List *input_types = NIL;
    ListCell *cell;

    foreach (cell, inputs)
        input_types = lappend_oid(input_types, ((const Column *)lfirst(cell))->type);
    return !contain_mutable_functions(expression) && only_built_in(expression) &&
           !expression_returns_set(expression) && !names_other_objects(expression, input_types);
}

/* A Column with no name yet; or NULL if a synopsis may not hold the expression. */
static Column *describe_expression(Oid relid, Node *expression)
{
    List *inputs = columns_in_expression(relid, expression);

    if (inputs == NIL || !may_be_stored(expression, inputs))
        return NULL;

    Column *column = palloc(sizeof(Column));
    *column = (Column){.typmod = exprTypmod(expression),
                       .collation = exprCollation(expression),
                       .expression = (Expr *)eval_const_expressions(NULL, expression),
                       .inputs = input_columns(inputs)};
    column->type = getBaseTypeAndTypmod(exprType(expression), &column->typmod);
    fix_opfuncids((Node *)column->expression);
    return column;
}

Column *column_of_expression(Oid relid, Expr *expression)
{
    if (IsA(expression, Var))
        return column_by_number(relid, ((Var *)expression)->varattno);

    Column *column = describe_expression(relid, (Node *)expression);
    if (column == NULL)
        return NULL;
    column->name = deparse_row_expression(relid, expression);
    return strlen(column->name) <= MAX_EXPRESSION_BYTES ? column : NULL;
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

/* Anything else is better reported as a missing column: a bare word, a blank, or an array's literal. */
static bool looks_like_expression(const char *text)
{
    bool is_blank = text[strspn(text, " ")] == '\0';

    return text[0] != '{' && !is_blank && strpbrk(text, EXPRESSION_CHARACTERS) != NULL;
}

Column *column_or_expression(Oid relid, const char *text)
{
    if (text == NULL || !looks_like_expression(text))
        return column_require(relid, text);

    Column *column = column_find(relid, text);
    if (column == NULL && strlen(text) <= MAX_EXPRESSION_BYTES) {
        Reading reading = {.relid = relid, .text = text};
        column = column_of_expression(relid, parse_users_expression(&reading));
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
    Column *column = describe_expression(reading->relid, (Node *)expression);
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

    /* No subtransaction can start in parallel mode. Only queries run in it, and never DDL or a dump. */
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
    Column *plain = column_find(relid, name);

    if (plain != NULL)
        return plain;

    StoredReading stored = {.reading = {.relid = relid, .text = name, .is_stored = true}};
    if (strlen(name) <= MAX_STORED_EXPRESSION_BYTES)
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

static List *add_column(List *columns, Column *column)
{
    return column_position(columns, column->name) < 0 ? lappend(columns, column) : columns;
}

List *input_columns(const List *columns)
{
    List *inputs = NIL;
    ListCell *cell, *input;

    foreach (cell, columns) {
        Column *column = lfirst(cell);

        if (column->number != InvalidAttrNumber) {
            inputs = add_column(inputs, column);
            continue;
        }
        foreach (input, column->inputs)
            inputs = add_column(inputs, lfirst(input));
    }
    return inputs;
}

const char *column_sql(const Column *column)
{
    return column->number != InvalidAttrNumber ? quote_identifier(column->name) : column->name;
}
