#include "query/conditions/analysis.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "port/pg_bitutils.h"

#include "synopsis/estimates/totals.h"

/* Each expression is bound to inputs, and then divided among the dimensions. */
typedef struct Analyser {
    Analysis *analysis;
    Binder binder;
    Divider divider;
    unsigned shared_axes; /* of the conditions and the keys, which every pass needs */
} Analyser;

/* Adds the expression, over inputs, to the list. */
static Formula *formula_over_terms(Analyser *analyser, Expr *expression, List **listed)
{
    if (expression == NULL)
        return NULL;

    Expr *over_inputs = bind_inputs(&analyser->binder, expression);
    *listed = lappend(*listed, over_inputs);
    return formula_of(extract_terms(&analyser->divider, over_inputs));
}

static void add_clause(Analyser *analyser, Expr *clause)
{
    Analysis *analysis = analyser->analysis;
    Expr *over_inputs = bind_inputs(&analyser->binder, clause);

    analysis->conditions = lappend(analysis->conditions, over_inputs);
    if (add_filter(&analyser->divider, over_inputs))
        return;

    Expr *over_terms = extract_terms(&analyser->divider, over_inputs);
    analysis->clauses = lappend(analysis->clauses, formula_of(over_terms));
}

/*
 * DISTINCT and mode need each value, and so does a quantile of anything but an axis. A constant form gives
 * them that: the whole argument becomes terms, so that each of its values has partial aggregates of its own.
 */
static Form *form_of_call(const Call *call, Expr *argument, int axis_count)
{
    if (needs_each_value(call))
        return constant_form(argument);
    if (call->kind == CALL_QUANTILE) {
        Form *form = linear_form(argument);
        bool is_axis = form->kind == FORM_MEASURE && form->input < axis_count;

        return is_axis ? form : constant_form(argument);
    }
    return needs_only_totals(call->kind) ? linear_form(argument) : single_measure_form(argument);
}

/* The parts of an argument that its form evaluates, as they are in it, and over terms. */
typedef struct Parts {
    List *over_inputs, *over_terms;
} Parts;

static Node *replace_parts(Node *node, void *context)
{
    const Parts *parts = context;
    ListCell *original, *replacement;

    forboth (original, parts->over_inputs, replacement, parts->over_terms)
        if (node == lfirst(original))
            return lfirst(replacement);
    return expression_tree_mutator(node, replace_parts, context);
}

/* Rewrites the form's own Formulas. */
static Parts extract_terms_of_form(Divider *divider, const Form *form)
{
    List *formulas = formulas_of_form(form);
    Parts parts = {NIL, NIL};
    ListCell *cell;

    foreach (cell, formulas) {
        Formula *formula = lfirst(cell);

        parts.over_inputs = lappend(parts.over_inputs, formula->expression);
        formula->expression = extract_terms(divider, formula->expression);
        parts.over_terms = lappend(parts.over_terms, formula->expression);
    }
    return parts;
}

static BoundCall *bind_call(Analyser *analyser, const Call *call)
{
    Analysis *analysis = analyser->analysis;
    BoundCall *bound = palloc(sizeof(BoundCall));
    /* count(*) counts a constant. */
    Expr *argument = call->argument != NULL ? call->argument : (Expr *)makeBoolConst(true, false);

    *bound = (BoundCall){
        .call = call, .place = list_length(analysis->calls), .type = getBaseType(exprType((Node *)argument))};
    bound->filter = formula_over_terms(analyser, call->filter, &analysis->conditions);
    bound->fractions = formula_over_terms(analyser, call->fractions, &analysis->conditions);
    bound->argument = bind_inputs(&analyser->binder, argument);
    bound->form = form_of_call(call, bound->argument, analyser->binder.inputs.axis_count);

    Parts parts = extract_terms_of_form(&analyser->divider, bound->form);
    if (call->kind == CALL_EXTREME || call->kind == CALL_QUANTILE)
        bound->value = formula_of((Expr *)replace_parts((Node *)bound->argument, &parts));
    return bound;
}

static Pass *find_or_add_pass(Analysis *analysis, unsigned axes, int quantile_axis)
{
    ListCell *cell;

    foreach (cell, analysis->passes) {
        Pass *pass = lfirst(cell);

        if (pass->axes == axes && pass->quantile_axis == quantile_axis)
            return pass;
    }

    Pass *pass = palloc0(sizeof(Pass));
    pass->axes = axes;
    pass->quantile_axis = quantile_axis;
    analysis->passes = lappend(analysis->passes, pass);
    return pass;
}

/* What each kind of call reads of a measure in a cell, beside the count of its values. */
static unsigned totals_wanted(CallKind kind)
{
    switch (kind) {
    case CALL_SUM:
    case CALL_AVG:
        return WANT_SUM | WANT_RANGE;
    case CALL_VARIANCE:
        return WANT_SUM | WANT_RANGE | WANT_SQUARES;
    case CALL_EXTREME:
        return WANT_RANGE | WANT_ENDS;
    case CALL_COUNT:
    case CALL_QUANTILE:
    case CALL_MODE:
        break;
    }
    return 0;
}

static void add_measures(Pass *pass, const BoundCall *bound)
{
    CallKind kind = bound->call->kind;

    for (uint32 rest = measures_of_form(bound->form); rest != 0; rest &= rest - 1) {
        int input = pg_rightmost_one_pos32(rest);
        int place = measure_place(pass, input);

        if (place == pass->measure_count)
            pass->inputs[pass->measure_count++] = input;
        pass->wanted[place] |= totals_wanted(kind);
        pass->needs_values |= !has_estimator(kind);
    }
}

static void add_call(Analyser *analyser, const Call *call)
{
    Analysis *analysis = analyser->analysis;

    analyser->divider.used_axes = analyser->shared_axes;
    BoundCall *bound = bind_call(analyser, call);
    analysis->calls = lappend(analysis->calls, bound);

    bool is_quantile_of_axis = call->kind == CALL_QUANTILE && bound->form->kind == FORM_MEASURE;
    int quantile_axis = is_quantile_of_axis ? bound->form->input : NO_AXIS;
    Pass *pass = find_or_add_pass(analysis, analyser->divider.used_axes, quantile_axis);

    if (!is_quantile_of_axis)
        add_measures(pass, bound);
    pass->needs_rows |= bound->form->kind != FORM_MEASURE;
    pass->calls = lappend(pass->calls, bound);
}

/* Returns its place. The request's own count(*) serves, if it has one. */
static int find_or_add_row_count(Analyser *analyser)
{
    static const Call count_rows = {.kind = CALL_COUNT, .result_type = INT8OID};
    ListCell *cell;

    foreach (cell, analyser->analysis->calls) {
        const Call *call = ((const BoundCall *)lfirst(cell))->call;

        if (call->kind == CALL_COUNT && call->argument == NULL && call->filter == NULL && !call->gives_error)
            return foreach_current_index(cell);
    }
    add_call(analyser, &count_rows);
    return list_length(analyser->analysis->calls) - 1;
}

/* Stops early once a column is missing, which is how most candidates end. */
static void add_request(Analyser *analyser, const Request *request)
{
    Analysis *analysis = analyser->analysis;
    ListCell *cell;

    foreach (cell, request->clauses) {
        add_clause(analyser, lfirst(cell));
        if (analyser->binder.uncovered)
            return;
    }
    foreach (cell, request->keys) {
        Formula *key = formula_over_terms(analyser, lfirst(cell), &analysis->key_expressions);

        analysis->keys = lappend(analysis->keys, key);
    }
    if (analyser->binder.uncovered)
        return;

    analyser->shared_axes = analyser->divider.used_axes;
    foreach (cell, request->calls)
        add_call(analyser, lfirst(cell));
    if (needs_every_group(request))
        analysis->row_count_call = find_or_add_row_count(analyser);
}

Analysis *analyse(const Request *request, const StoredSynopsis *stored)
{
    Analysis *analysis = palloc0(sizeof(Analysis));
    Obstacle obstacle = {0};
    Analyser analyser = {.analysis = analysis, .binder = start_binding(request, stored, &obstacle)};

    analyser.divider = start_dividing(&analyser.binder.inputs, request->joined_count, &obstacle);
    add_request(&analyser, request);

    analysis->request = request;
    analysis->plain = has_plain_call(request);
    analysis->uncovered = analyser.binder.uncovered;
    analysis->obstacle = obstacle.reason;
    analysis->remedy = obstacle.remedy;
    analysis->inputs = analyser.binder.inputs;
    analysis->dimensions = analyser.divider.dimensions;
    return analysis;
}
