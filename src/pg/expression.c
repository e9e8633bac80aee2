#include "pg/expression.h"

#include "access/transam.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_collate.h"
#include "parser/parse_expr.h"
#include "parser/parser.h"
#include "utils/ruleutils.h"
#include "utils/varlena.h"

#include "pg/group_text.h"

typedef struct Reading {
    Oid relid;
    const char *text;
    const List *names, *columns; /* NIL to look names up in the table */
} Reading;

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

/* Stored text must read back the same after any DDL that leaves its columns alone, so it names nothing else.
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

static char *expression_text(Oid relid, Expr *expression)
{
    int nest_level = NewGUCNestLevel();

    fix_text_settings();
    char *text =
        deparse_expression((Node *)expression, deparse_context_for(get_rel_name(relid), relid), false, false);
    AtEOXact_GUC(false, nest_level);
    return text;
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
        column->name = expression_text(relid, expression);
    return column != NULL && strlen(column->name) <= MAX_EXPRESSION_BYTES ? column : NULL;
}

static Node *resolve_column(ParseState *state, ColumnRef *reference)
{
    const Reading *reading = state->p_ref_hook_state;
    const Column *column = NULL;

    if (list_length(reference->fields) != 1 || !IsA(linitial(reference->fields), String))
        ereport(
            ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("column \"%s\" of table %s does not exist", reading->text, table_label(reading->relid)),
            errhint("Name columns one by one, without their table."));
    const char *name = strVal(linitial(reference->fields));
    for (int i = 0; i < list_length(reading->names); i++)
        column = strcmp(list_nth(reading->names, i), name) == 0 ? list_nth(reading->columns, i) : column;
    return (Node *)column_var(reading->relid, column != NULL ? column : column_require(reading->relid, name));
}

static void quote_expression(void *reading)
{
    const char *text = ((const Reading *)reading)->text;

    if (geterrposition() > 0) {
        internalerrposition(geterrposition());
        internalerrquery(text);
        errposition(0);
    }
    errcontext("expression \"%s\"", text);
}

static void refuse_expression(const char *text, const char *hint)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
            errmsg("a synopsis cannot hold the expression \"%s\"", text), errhint("%s", hint));
}

static Expr *parse_expression(const Reading *reading)
{
    ErrorContextCallback context = {error_context_stack, quote_expression, (void *)reading};
    ParseState *state = make_parsestate(NULL);
    SelectStmt *bare = makeNode(SelectStmt);

    error_context_stack = &context;
    SelectStmt *select =
        (SelectStmt *)linitial_node(RawStmt, raw_parser(reading->text, RAW_PARSE_PLPGSQL_EXPR))->stmt;
    bare->targetList = select->targetList;
    if (list_length(select->targetList) != 1 || linitial_node(ResTarget, select->targetList)->name != NULL ||
        !equal(select, bare))
        ereport(
            ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("column \"%s\" of table %s does not exist", reading->text, table_label(reading->relid)),
            errhint("Give one column or expression in each element of an array, such as ARRAY['a', 'b']."));
    state->p_sourcetext = reading->text;
    state->p_pre_columnref_hook = resolve_column;
    state->p_ref_hook_state = (void *)reading;
    Node *expression =
        transformExpr(state, linitial_node(ResTarget, select->targetList)->val, EXPR_KIND_STATS_EXPRESSION);
    assign_expr_collations(state, expression);
    error_context_stack = context.previous;
    return (Expr *)expression;
}

/* The error's own words may not show which entry was at fault. */
static Expr *parse_users_expression(const Reading *reading)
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
    if (text == NULL || text[0] == '{' || strpbrk(text, "()+-*/%<>=!~|&^:#@[ ") == NULL ||
        text[strspn(text, " ")] == '\0')
        return column_require(relid, text);
    if (strlen(text) <= MAX_EXPRESSION_BYTES) {
        column = column_of_expression(relid, parse_users_expression(&(Reading){relid, text, NIL, NIL}));
    }
    if (column == NULL)
        refuse_expression(
            text, psprintf("It must use a column, only immutable built-in functions, operators and casts, "
                           "and at most %d bytes.",
                           MAX_EXPRESSION_BYTES));
    return column;
}

List *columns_or_expressions(Oid relid, const List *texts)
{
    List *columns = NIL;

    for (int i = 0; i < list_length(texts); i++)
        columns = lappend(columns, column_or_expression(relid, list_nth(texts, i)));
    return columns;
}

Column *stored_expression(Oid relid, const char *text, const List *names, const List *columns)
{
    OwnerScope scope = enter_owner_scope(relid);
    bool renamed = false;

    fix_text_settings();
    Expr *expression = parse_expression(&(Reading){relid, text, names, columns});
    leave_owner_scope(scope);
    for (int i = 0; i < list_length(names); i++)
        renamed |= strcmp(list_nth(names, i), ((const Column *)list_nth(columns, i))->name) != 0;
    Column *column = describe_expression(relid, expression);
    /* Deparsing locks the table, which a listing must not wait for. */
    if (column != NULL)
        column->name = renamed ? expression_text(relid, expression) : pstrdup(text);
    return column;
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
