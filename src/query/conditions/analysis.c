#include "query/conditions/analysis.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"

#include "pg/expression.h"
#include "pg/group_text.h"
#include "pg/keys.h"

/* What a node depends on: a bit for each axis and measure, and these. */
#define ON_GROUPS (UINT64_C(1) << 32)
#define ON_JOINED (UINT64_C(1) << 33)
#define ON_CASE_VALUE (UINT64_C(1) << 34)

typedef struct Binder {
    Analysis *analysis;
    const StoredSynopsis *stored;
    bool same_table, has_expressions;
    unsigned axes; /* whose terms have been used since this was cleared */
} Binder;

List *request_expressions(const Request *request)
{
    List *expressions = list_concat_copy(request->clauses, request->keys);
    ListCell *cell;

    foreach (cell, request->calls)
        expressions =
            lappend(lappend(expressions, ((Call *)lfirst(cell))->argument), ((Call *)lfirst(cell))->filter);
    return expressions;
}

List *request_columns(const Request *request)
{
    Bitmapset *numbers = NULL;
    List *columns = NIL;

    pull_varattnos((Node *)request_expressions(request), TABLE_VARNO, &numbers);
    for (int member = bms_next_member(numbers, -1); member >= 0; member = bms_next_member(numbers, member)) {
        Column *column =
            column_by_number(request->relid, (AttrNumber)(member + FirstLowInvalidHeapAttributeNumber));
        columns = column != NULL ? lappend(columns, column) : columns;
    }
    return columns;
}

static Node *input_param(int input, Node *node)
{
    Param *param = makeNode(Param);

    *param = (Param){.xpr = param->xpr,
                     .paramkind = PARAM_EXEC,
                     .paramid = input,
                     .paramtype = exprType(node),
                     .paramtypmod = -1,
                     .paramcollid = exprCollation(node),
                     .location = -1};
    return (Node *)param;
}

static void check_group_column(Analysis *analysis, const Column *column)
{
    const char *why = why_text_is_unsure(column->type);

    if (why == NULL)
        return;
    analysis->obstacle = psprintf("the values of %s %s", quote_identifier(column->name), why);
    analysis->remedy = "No synopsis can answer by this column. Group by a code or a text in its place.";
}

/* Partial aggregates outlast the cache's own Columns. Of the copy, they then read only the type. */
static const Column *lasting_column(const Column *column)
{
    Column *copy = palloc(sizeof(Column));

    *copy = *column;
    return copy;
}

/* A column that is both an axis and a group column is known exactly as a group. */
static Node *bind_column(Binder *binder, Node *node)
{
    const StoredSynopsis *stored = binder->stored;
    const List *lists[] = {stored->group_by, stored->columns, stored->measures};
    int firsts[] = {FIRST_GROUP_INPUT, 0, list_length(stored->columns)};
    const Var *var = IsA(node, Var) ? (const Var *)node : NULL;
    const char *name = var != NULL && !binder->same_table
                           ? get_attname(binder->analysis->request->relid, var->varattno, false)
                           : NULL;
    ListCell *cell;

    for (size_t role = 0; role < lengthof(lists); role++)
        foreach (cell, lists[role]) {
            const Column *column = lfirst(cell);
            int input = firsts[role] + foreach_current_index(cell);
            if (var == NULL    ? !equal(node, column->expression) || !means_as_stored(column->expression)
                : name != NULL ? strcmp(name, column->name) != 0
                               : var->varattno != column->number)
                continue;
            if (role == 0)
                check_group_column(binder->analysis, column);
            if (binder->analysis->columns[input] == NULL)
                binder->analysis->columns[input] = lasting_column(column);
            binder->analysis->group_columns |= role == 0 ? 1U << foreach_current_index(cell) : 0;
            return input_param(input, node);
        }
    return NULL;
}

static Node *bind_inputs(Node *node, void *context)
{
    Binder *binder = context;
    const NullableDatum *bounds = binder->analysis->request->bounds;
    Node *bound;

    if (node == NULL || IsA(node, Const))
        return node;
    if (IsA(node, Param) && bounds != NULL) {
        const Param *param = (Param *)node;
        int16 length;
        bool by_value;
        get_typlenbyval(param->paramtype, &length, &by_value);
        return (Node *)makeConst(param->paramtype, -1, param->paramcollid, length,
                                 bounds[param->paramid].value, bounds[param->paramid].isnull, by_value);
    }
    if (IsA(node, Var) && ((Var *)node)->varno == JOINED_VARNO)
        return input_param(FIRST_JOINED_INPUT + ((Var *)node)->varattno - 1, node);
    if ((IsA(node, Var) || binder->has_expressions) && (bound = bind_column(binder, node)) != NULL)
        return bound;
    binder->analysis->uncovered |= IsA(node, Var);
    return expression_tree_mutator(node, bind_inputs, context);
}

static bool add_dependencies(Node *node, void *context)
{
    uint64 *found = context, own = 0;

    if (node == NULL)
        return false;
    if (IsA(node, Param) && ((Param *)node)->paramkind == PARAM_EXEC) {
        int input = ((Param *)node)->paramid;
        own = input < FIRST_GROUP_INPUT    ? UINT64_C(1) << input
              : input < FIRST_JOINED_INPUT ? ON_GROUPS
                                           : ON_JOINED;
    } else if (IsA(node, CaseTestExpr)) {
        own = ON_CASE_VALUE;
    } else {
        (void)expression_tree_walker(node, add_dependencies, &own);
    }
    *found |= (IsA(node, CaseExpr) && ((CaseExpr *)node)->arg != NULL) || IsA(node, ArrayCoerceExpr)
                  ? own & ~ON_CASE_VALUE
                  : own;
    return false;
}

/*
 * NULL unless the node depends on one dimension. Users' functions are left to be evaluated last, on
 * combinations that pass every condition: they may fail on other values, and could not be recovered from.
 */
static Dimension *sole_dimension(Binder *binder, Node *node)
{
    Analysis *analysis = binder->analysis;
    uint64 on = 0;

    if (IsA(node, List) || IsA(node, CaseWhen))
        return NULL;
    (void)add_dependencies(node, &on);
    if (on == 0 || (on & (on - 1)) != 0 || on > ON_GROUPS || !only_built_in(node))
        return NULL;
    if (on == ON_GROUPS)
        return &analysis->groups;
    int axis = __builtin_ctzll(on);
    if (axis >= list_length(binder->stored->columns)) {
        analysis->obstacle = psprintf("%s is a measure, and can only be aggregated",
                                      quote_identifier(analysis->columns[axis]->name));
        return &analysis->groups;
    }
    if (analysis->axes[axis] == NULL) {
        analysis->axes[axis] = palloc(sizeof(Dimension));
        *analysis->axes[axis] = (Dimension){.axis = axis, .type = analysis->columns[axis]->type};
    }
    binder->axes |= 1U << axis;
    return analysis->axes[axis];
}

static Node *add_term(Analysis *analysis, Dimension *dimension, Node *node)
{
    ListCell *term, *input;

    forboth (term, dimension->terms, input, dimension->term_inputs)
        if (equal(((Formula *)lfirst(term))->expression, node))
            return input_param(lfirst_int(input), node);
    dimension->terms = lappend(dimension->terms, formula_of((Expr *)node));
    dimension->term_inputs = lappend_int(dimension->term_inputs, analysis->input_count);
    return input_param(analysis->input_count++, node);
}

static Node *extract_terms(Node *node, void *context)
{
    Binder *binder = context;
    Dimension *dimension = node != NULL ? sole_dimension(binder, node) : NULL;

    if (dimension != NULL)
        return add_term(binder->analysis, dimension, node);
    return node == NULL || IsA(node, Const) ? node : expression_tree_mutator(node, extract_terms, context);
}

/* Adds the expression, over inputs, to the list. */
static Formula *formula_over_terms(Binder *binder, Expr *expression, List **listed)
{
    if (expression == NULL)
        return NULL;
    Node *over_inputs = bind_inputs((Node *)expression, binder);
    *listed = lappend(*listed, over_inputs);
    return formula_of((Expr *)extract_terms(over_inputs, binder));
}

static Pass *find_pass(Analysis *analysis, unsigned axes, int spread_axis)
{
    ListCell *cell;

    foreach (cell, analysis->passes)
        if (((Pass *)lfirst(cell))->axes == axes && ((Pass *)lfirst(cell))->spread_axis == spread_axis)
            return lfirst(cell);
    Pass *pass = palloc0(sizeof(Pass));
    pass->axes = axes;
    pass->spread_axis = spread_axis;
    analysis->passes = lappend(analysis->passes, pass);
    return pass;
}

static unsigned totals_wanted(CallKind kind)
{
    return kind == CALL_COUNT     ? 0
           : kind == CALL_EXTREME ? WANT_RANGE
                                  : WANT_SUM | WANT_RANGE | (kind == CALL_VARIANCE ? WANT_SQUARES : 0);
}

/* DISTINCT and mode need each value, and so does a quantile of anything but an axis. */
static Form *form_of_call(Binder *binder, const Call *call, Expr *argument, List **formulas, uint32 *measures)
{
    Form *form = form_of(argument, call->kind > CALL_AVG, formulas, measures);

    if (!call->distinct && call->kind != CALL_MODE &&
        (call->kind != CALL_QUANTILE ||
         (form->kind == FORM_MEASURE && form->column < list_length(binder->stored->columns))))
        return form;
    *form = (Form){.kind = FORM_CONSTANT,
                   .formula = formula_of(argument),
                   .type = getBaseType(exprType((Node *)argument))};
    *formulas = list_make1(form->formula);
    *measures = 0;
    return form;
}

/* The parts of an argument that its form evaluates, as they are in it, and over terms. */
typedef struct Parts {
    List *over_inputs, *over_terms;
} Parts;

static Node *put_parts(Node *node, void *context)
{
    const Parts *parts = context;
    ListCell *original, *replacement;

    forboth (original, parts->over_inputs, replacement, parts->over_terms)
        if (node == lfirst(original))
            return lfirst(replacement);
    return expression_tree_mutator(node, put_parts, context);
}

static void add_call(Binder *binder, const Call *call, unsigned shared_axes)
{
    Analysis *analysis = binder->analysis;
    BoundCall *bound = palloc(sizeof(BoundCall));
    List *formulas = NIL;
    Parts parts = {NIL, NIL};
    uint32 measures = 0;
    ListCell *cell;

    binder->axes = shared_axes;
    *bound =
        (BoundCall){.call = call,
                    .place = list_length(analysis->calls),
                    .type = call->argument != NULL ? getBaseType(exprType((Node *)call->argument)) : BOOLOID};
    bound->filter = formula_over_terms(binder, call->filter, &analysis->conditions);
    bound->fractions = formula_over_terms(binder, call->fractions, &analysis->conditions);
    bound->argument = (Expr *)bind_inputs(
        call->argument != NULL ? (Node *)call->argument : makeBoolConst(true, false), binder);
    bound->form = form_of_call(binder, call, bound->argument, &formulas, &measures);
    foreach (cell, formulas) {
        Formula *formula = lfirst(cell);
        parts.over_inputs = lappend(parts.over_inputs, formula->expression);
        formula->expression = (Expr *)extract_terms((Node *)formula->expression, binder);
        parts.over_terms = lappend(parts.over_terms, formula->expression);
    }
    if (call->kind == CALL_EXTREME || call->kind == CALL_QUANTILE)
        bound->value = formula_of((Expr *)put_parts((Node *)bound->argument, &parts));
    bool spreads = call->kind == CALL_QUANTILE && measures != 0;
    Pass *pass = find_pass(analysis, binder->axes, spreads ? bound->form->column : NO_AXIS);
    for (uint32 rest = spreads ? 0 : measures; rest != 0; rest &= rest - 1) {
        int place = measure_place(pass, __builtin_ctz(rest));
        pass->measure_count += place == pass->measure_count;
        pass->columns[place] = __builtin_ctz(rest);
        pass->wanted[place] |= totals_wanted(call->kind);
    }
    pass->needs_rows |= bound->form->kind != FORM_MEASURE;
    pass->needs_values |= measures != 0 && call->kind > CALL_QUANTILE;
    pass->calls = lappend(pass->calls, bound);
    analysis->calls = lappend(analysis->calls, bound);
}

/* The request's own count(*) serves, if it has one. */
static int place_of_row_count(Binder *binder, unsigned shared_axes)
{
    static const Call count_rows = {.kind = CALL_COUNT, .result_type = INT8OID};
    ListCell *cell;

    foreach (cell, binder->analysis->calls) {
        const Call *call = ((const BoundCall *)lfirst(cell))->call;
        if (call->kind == CALL_COUNT && call->argument == NULL && call->filter == NULL && !call->gives_error)
            return foreach_current_index(cell);
    }
    add_call(binder, &count_rows, shared_axes);
    return list_length(binder->analysis->calls) - 1;
}

Analysis *analyse(const Request *request, const StoredSynopsis *stored)
{
    Analysis *analysis = palloc0(sizeof(Analysis));
    Binder binder = {analysis, stored, stored->relid == request->relid, false, 0};
    List *columns = stored_columns(stored);
    ListCell *cell;

    foreach (cell, columns)
        binder.has_expressions |= binder.same_table && ((Column *)lfirst(cell))->expression != NULL;
    analysis->request = request;
    analysis->groups.axis = NO_AXIS;
    analysis->input_count = FIRST_JOINED_INPUT + request->joined_count;
    foreach (cell, request->clauses) {
        Node *clause = bind_inputs(lfirst(cell), &binder);
        analysis->conditions = lappend(analysis->conditions, clause);
        Dimension *dimension = sole_dimension(&binder, clause);
        List **list = dimension != NULL ? &dimension->filters : &analysis->clauses;
        *list =
            lappend(*list, formula_of((Expr *)(dimension != NULL ? clause : extract_terms(clause, &binder))));
        if (analysis->uncovered)
            return analysis;
    }
    foreach (cell, request->keys)
        analysis->keys =
            lappend(analysis->keys, formula_over_terms(&binder, lfirst(cell), &analysis->key_expressions));
    unsigned shared_axes = binder.axes;
    foreach (cell, analysis->uncovered ? NIL : request->calls)
        add_call(&binder, lfirst(cell), shared_axes);
    if (needs_every_group(request))
        analysis->row_count_call = place_of_row_count(&binder, shared_axes);
    return analysis;
}
