#include "query/conditions/terms.h"

#include "nodes/nodeFuncs.h"
#include "port/pg_bitutils.h"

#include "pg/expression.h"

/* What a node depends on: a bit for each axis and measure, and these. */
#define ON_GROUPS (UINT64_C(1) << FIRST_GROUP_INPUT)
#define ON_JOINED (ON_GROUPS << 1)
#define ON_CASE_VALUE (ON_GROUPS << 2)

Divider start_dividing(const Inputs *inputs, int joined_count, Obstacle *obstacle)
{
    Dimensions dimensions = {.groups = new_dimension(NO_AXIS, InvalidOid),
                             .input_count = FIRST_JOINED_INPUT + joined_count};

    return (Divider){.inputs = inputs, .dimensions = dimensions, .obstacle = obstacle};
}

static uint64 dependency_on_input(int input)
{
    if (input < FIRST_GROUP_INPUT)
        return UINT64_C(1) << input;
    return input < FIRST_JOINED_INPUT ? ON_GROUPS : ON_JOINED;
}

/* Whether the node gives the CaseTestExprs below it their value. */
static bool sets_case_value(const Node *node)
{
    return (IsA(node, CaseExpr) && ((const CaseExpr *)node)->arg != NULL) || IsA(node, ArrayCoerceExpr);
}

static bool add_dependencies(Node *node, void *context)
{
    uint64 *found = context;
    uint64 own = 0;

    if (node == NULL)
        return false;
    if (is_input(node))
        own = dependency_on_input(((const Param *)node)->paramid);
    else if (IsA(node, CaseTestExpr))
        own = ON_CASE_VALUE;
    else
        (void)expression_tree_walker(node, add_dependencies, &own);

    if (sets_case_value(node))
        own &= ~ON_CASE_VALUE;
    *found |= own;
    return false;
}

static Dimension *dimension_of_column(Divider *divider, int input)
{
    const Column *column = divider->inputs->columns[input];
    Dimensions *dimensions = &divider->dimensions;

    /* The request will be refused, so any dimension lets the analysis run to its end. */
    if (input >= divider->inputs->axis_count) {
        divider->obstacle->reason =
            psprintf("%s is a measure, and can only be aggregated", quote_identifier(column->name));
        return dimensions->groups;
    }
    if (dimensions->axes[input] == NULL)
        dimensions->axes[input] = new_dimension(input, column->type);
    divider->used_axes |= 1U << input;
    return dimensions->axes[input];
}

/*
 * NULL unless the node depends on one dimension. Users' functions are left to be evaluated last, on
 * partial aggregates that pass every condition: they may fail on other values, and could not be recovered
 * from.
 */
static Dimension *sole_dimension(Divider *divider, Node *node)
{
    uint64 dependencies = 0;

    /* These are parts of an expression, and have no value of their own. */
    if (IsA(node, List) || IsA(node, CaseWhen))
        return NULL;

    (void)add_dependencies(node, &dependencies);
    if (pg_popcount64(dependencies) != 1 || (dependencies & (ON_JOINED | ON_CASE_VALUE)) ||
        !only_built_in(node))
        return NULL;
    if (dependencies == ON_GROUPS)
        return divider->dimensions.groups;
    return dimension_of_column(divider, pg_rightmost_one_pos64(dependencies));
}

bool add_filter(Divider *divider, Expr *condition)
{
    Dimension *dimension = sole_dimension(divider, (Node *)condition);

    if (dimension == NULL)
        return false;
    dimension->filters = lappend(dimension->filters, formula_of(condition));
    return true;
}

/* The input that stands for the term. */
static int find_or_add_term(Dimensions *dimensions, Dimension *dimension, Node *node)
{
    ListCell *term, *input;

    forboth (term, dimension->terms, input, dimension->term_inputs)
        if (equal(((Formula *)lfirst(term))->expression, node))
            return lfirst_int(input);

    int new_input = dimensions->input_count++;
    dimension->terms = lappend(dimension->terms, formula_of((Expr *)node));
    dimension->term_inputs = lappend_int(dimension->term_inputs, new_input);
    return new_input;
}

static Node *replace_terms(Node *node, void *context)
{
    Divider *divider = context;

    if (node == NULL || IsA(node, Const))
        return node;

    Dimension *dimension = sole_dimension(divider, node);
    if (dimension == NULL)
        return expression_tree_mutator(node, replace_terms, divider);
    return make_input(find_or_add_term(&divider->dimensions, dimension, node), node);
}

Expr *extract_terms(Divider *divider, Expr *expression)
{
    return (Expr *)replace_terms((Node *)expression, divider);
}
