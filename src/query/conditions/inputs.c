#include "query/conditions/inputs.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"

#include "pg/expression.h"
#include "pg/group_text.h"

Binder start_binding(const Request *request, const StoredSynopsis *stored, Obstacle *obstacle)
{
    Binder binder = {.request = request,
                     .stored = stored,
                     .inputs.axis_count = list_length(stored->columns),
                     .obstacle = obstacle};
    ListCell *cell;

    /*
     * A descendant's expressions have its own column numbers, so they cannot be compared with the request's.
     */
    if (stored->relid != request->relid)
        return binder;

    List *columns = stored_columns(stored);
    foreach (cell, columns)
        if (((const Column *)lfirst(cell))->expression != NULL)
            binder.has_expressions = true;
    return binder;
}

/* `name` is that of a Var, if the synopsis is a descendant's, which may number its columns otherwise. */
static bool is_column(Node *node, const char *name, const Column *column)
{
    if (!IsA(node, Var))
        return equal(node, column->expression) && means_as_stored(column->expression);
    if (name != NULL)
        return strcmp(name, column->name) == 0;
    return ((const Var *)node)->varattno == column->number;
}

/* The node's place among the Columns, or -1. */
static int find_among(const List *columns, Node *node, const char *name)
{
    for (int place = 0; place < list_length(columns); place++)
        if (is_column(node, name, list_nth(columns, place)))
            return place;
    return -1;
}

static Node *use_input(Binder *binder, int input, const Column *column, Node *node)
{
    /* Partial aggregates outlast the cache's own Columns. Of the copy, they then read only the type. */
    if (binder->inputs.columns[input] == NULL) {
        Column *copy = palloc(sizeof(Column));

        *copy = *column;
        binder->inputs.columns[input] = copy;
    }
    return make_input(input, node);
}

static Node *use_group_column(Binder *binder, int place, Node *node)
{
    const Column *column = list_nth(binder->stored->group_by, place);
    const char *why_unsure = why_text_is_unsure(column->type);

    if (why_unsure != NULL) {
        binder->obstacle->reason =
            psprintf("the values of %s %s", quote_identifier(column->name), why_unsure);
        binder->obstacle->remedy =
            "No synopsis can answer by this column. Group by a code or a text in its place.";
    }
    binder->inputs.group_columns |= 1U << place;
    return use_input(binder, FIRST_GROUP_INPUT + place, column, node);
}

/* NULL if the node is none of the synopsis's columns. */
static Node *bind_column(Binder *binder, Node *node)
{
    const StoredSynopsis *stored = binder->stored;
    const char *name = NULL;

    if (IsA(node, Var) && stored->relid != binder->request->relid)
        name = get_attname(binder->request->relid, ((const Var *)node)->varattno, false);

    /* A column that is both an axis and a group column is known exactly as a group. */
    int place = find_among(stored->group_by, node, name);
    if (place >= 0)
        return use_group_column(binder, place, node);

    place = find_among(stored->columns, node, name);
    if (place >= 0)
        return use_input(binder, place, list_nth(stored->columns, place), node);

    place = find_among(stored->measures, node, name);
    if (place >= 0)
        return use_input(binder, binder->inputs.axis_count + place, list_nth(stored->measures, place), node);
    return NULL;
}

static Node *constant_of_parameter(const Param *param, const NullableDatum *parameters)
{
    NullableDatum parameter = parameters[param->paramid];
    int16 length;
    bool by_value;

    get_typlenbyval(param->paramtype, &length, &by_value);
    return (Node *)makeConst(param->paramtype, -1, param->paramcollid, length, parameter.value,
                             parameter.isnull, by_value);
}

static Node *bind_node(Node *node, void *context)
{
    Binder *binder = context;

    if (node == NULL || IsA(node, Const))
        return node;
    if (IsA(node, Param) && binder->request->parameters != NULL)
        return constant_of_parameter((const Param *)node, binder->request->parameters);
    if (IsA(node, Var) && ((const Var *)node)->varno == JOINED_VARNO)
        return make_input(FIRST_JOINED_INPUT + ((const Var *)node)->varattno - 1, node);

    if (IsA(node, Var) || binder->has_expressions) {
        Node *input = bind_column(binder, node);

        if (input != NULL)
            return input;
    }
    if (IsA(node, Var))
        binder->uncovered = true;
    return expression_tree_mutator(node, bind_node, binder);
}

Expr *bind_inputs(Binder *binder, Expr *expression)
{
    return (Expr *)bind_node((Node *)expression, binder);
}
