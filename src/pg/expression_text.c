#include "pg/expression_text.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/plannodes.h"
#include "optimizer/optimizer.h"
#include "parser/parse_collate.h"
#include "parser/parse_expr.h"
#include "parser/parser.h"
#include "utils/ruleutils.h"

#include "pg/text_settings.h"
#include "pg/user_table.h"

static const Column *column_of_reference(Reading *reading, const ColumnRef *reference)
{
    ListCell *name_cell, *column_cell;

    if (list_length(reference->fields) != 1 || !IsA(linitial(reference->fields), String))
        ereport(
            ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("column \"%s\" of table %s does not exist", reading->text, table_label(reading->relid)),
            errhint("Name columns one by one, without their table."));
    const char *name = strVal(linitial(reference->fields));
    forboth (name_cell, reading->names, column_cell, reading->columns) {
        const Column *column = lfirst(column_cell);
        if (strcmp(lfirst(name_cell), name) == 0) {
            if (strcmp(column->name, name) != 0)
                reading->found_renames = true;
            return column;
        }
    }
    return column_require(reading->relid, name);
}

static Node *resolve_column(ParseState *state, ColumnRef *reference)
{
    Reading *reading = state->p_ref_hook_state;

    return (Node *)column_var(reading->relid, column_of_reference(reading, reference));
}

/* What stored text has of users' types, which can only be the enums of its own columns. */
typedef struct Mentions {
    Reading *reading;
    List *type_names; /* TypeNames */
    List *enums;      /* OIDs */
} Mentions;

static bool find_mentions(Node *node, void *context)
{
    Mentions *mentions = context;

    if (node == NULL)
        return false;
    if (IsA(node, ColumnRef)) {
        Oid type = column_of_reference(mentions->reading, (ColumnRef *)node)->type;
        if (type_is_enum(type))
            mentions->enums = list_append_unique_oid(mentions->enums, type);
    } else if (IsA(node, TypeName)) {
        const List *names = ((TypeName *)node)->names;
        if (list_length(names) == 2 && strcmp(strVal(linitial(names)), "pg_catalog") != 0)
            mentions->type_names = lappend(mentions->type_names, node);
    }
    return raw_expression_tree_walker(node, find_mentions, context);
}

static char *written_name(const TypeName *name)
{
    return quote_qualified_identifier(strVal(linitial(name->names)), strVal(lsecond(name->names)));
}

static bool ends_with_name(Oid type, const TypeName *name)
{
    return strcmp(llast(split_sql_name(format_type_be_qualified(type))), strVal(llast(name->names))) == 0;
}

static bool is_written(const Mentions *mentions, Oid type)
{
    ListCell *cell;

    foreach (cell, mentions->type_names)
        if (ends_with_name(type, lfirst(cell)))
            return true;
    return false;
}

/* The one that still has the name, in any schema; or else the one that the text has no other name for. */
static Oid enum_meant_by(const Mentions *mentions, const TypeName *name)
{
    List *namesakes = NIL, *unwritten = NIL;
    ListCell *cell;

    foreach (cell, mentions->enums) {
        if (ends_with_name(lfirst_oid(cell), name))
            namesakes = lappend_oid(namesakes, lfirst_oid(cell));
        else if (!is_written(mentions, lfirst_oid(cell)))
            unwritten = lappend_oid(unwritten, lfirst_oid(cell));
    }
    const List *candidates = namesakes != NIL ? namesakes : unwritten;
    return list_length(candidates) == 1 ? linitial_oid(candidates) : InvalidOid;
}

/*
 * Takes the types from the columns in place of looking their names up. So the text outlives a rename of the
 * type or its schema, and needs no right on that schema. A wrong choice cannot give another meaning, since an
 * enum compares with no other type.
 */
static void bind_enum_types(Reading *reading, Node *expression)
{
    Mentions mentions = {.reading = reading};
    List *types = NIL;
    ListCell *name_cell, *type_cell;

    (void)find_mentions(expression, &mentions);

    /* Every choice is made before any name is erased, since each looks at all the names. */
    foreach (name_cell, mentions.type_names)
        types = lappend_oid(types, enum_meant_by(&mentions, lfirst(name_cell)));
    forboth (name_cell, mentions.type_names, type_cell, types) {
        TypeName *name = lfirst(name_cell);
        Oid type = lfirst_oid(type_cell);
        if (!OidIsValid(type))
            continue;
        if (strcmp(written_name(name), format_type_be_qualified(type)) != 0)
            reading->found_renames = true;
        name->typeOid = name->arrayBounds != NIL ? get_array_type(type) : type;
        name->names = NIL;
    }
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

/* This mode of the parser takes all that may follow SELECT, of which only one expression is allowed. */
static Node *raw_expression(const Reading *reading)
{
    List *statements = raw_parser(reading->text, RAW_PARSE_PLPGSQL_EXPR);
    SelectStmt *select = (SelectStmt *)linitial_node(RawStmt, statements)->stmt;
    SelectStmt *bare = makeNode(SelectStmt);

    bare->targetList = select->targetList;
    if (list_length(select->targetList) != 1 || linitial_node(ResTarget, select->targetList)->name != NULL ||
        !equal(select, bare))
        ereport(
            ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("column \"%s\" of table %s does not exist", reading->text, table_label(reading->relid)),
            errhint("Give one column or expression in each element of an array, such as ARRAY['a', 'b']."));
    return linitial_node(ResTarget, select->targetList)->val;
}

Expr *parse_expression(Reading *reading)
{
    ErrorContextCallback context = {
        .previous = error_context_stack, .callback = quote_expression, .arg = reading};
    ParseState *state = make_parsestate(NULL);

    state->p_sourcetext = reading->text;
    state->p_pre_columnref_hook = resolve_column;
    state->p_ref_hook_state = reading;

    error_context_stack = &context;
    Node *raw = raw_expression(reading);
    if (reading->is_stored)
        bind_enum_types(reading, raw);
    Node *expression = transformExpr(state, raw, EXPR_KIND_STATS_EXPRESSION);
    assign_expr_collations(state, expression);
    error_context_stack = context.previous;
    return (Expr *)expression;
}

/* The usual context would lock the table to read its columns' names, so a list of values stands in for it. */
static List *naming_context(Oid relid, Expr *expression)
{
    List *vars = pull_var_clause((Node *)expression, 0);
    List *names = NIL;
    RangeTblEntry *entry = makeNode(RangeTblEntry);
    PlannedStmt *plan = makeNode(PlannedStmt);
    ListCell *cell;

    foreach (cell, vars) {
        AttrNumber number = ((const Var *)lfirst(cell))->varattno;
        while (list_length(names) < number)
            names = lappend(names, makeString(""));
        lfirst(list_nth_cell(names, number - 1)) = makeString(get_attname(relid, number, false));
    }

    entry->rtekind = RTE_VALUES;
    entry->eref = makeAlias("row", names);
    plan->rtable = list_make1(entry);
    return deparse_context_for_plan_tree(plan, list_make1(entry->eref->aliasname));
}

char *deparse_row_expression(Oid relid, Expr *expression)
{
    int nest_level = NewGUCNestLevel();

    fix_text_settings();
    char *text = deparse_expression((Node *)expression, naming_context(relid, expression), false, false);
    AtEOXact_GUC(false, nest_level);
    return text;
}
