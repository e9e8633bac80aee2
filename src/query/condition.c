#include "query/condition.h"

#include "access/nbtree.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "utils/array.h"
#include "utils/typcache.h"

#include "pg/keys.h"

static FmgrInfo *cast_function(Oid from, Oid to)
{
    FmgrInfo *cast = palloc(sizeof(FmgrInfo));
    Oid function;

    if (find_coercion_pathway(to, from, COERCION_EXPLICIT, &function) != COERCION_PATH_FUNC)
        elog(ERROR, "no cast from type %u to type %u", from, to);
    fmgr_info(function, cast);
    return cast;
}

static int number_rank(Oid type)
{
    return type == INT2OID ? 0 : type == INT4OID ? 1 : type == INT8OID ? 2 : type == FLOAT8OID ? 4 : 3;
}

/* Casts that widen a number, and those between times that do not depend on a zone's clock going back. */
static bool keeps_order(Oid from, Oid to)
{
    if (is_number_type(from) && is_number_type(to))
        return number_rank(to) > number_rank(from) && to != FLOAT4OID;
    return is_time_type(from) && is_time_type(to) && from != TIMESTAMPTZOID && from != to;
}

static bool add_cast(Operand *operand, Oid to)
{
    if (operand->type == to)
        return true;
    if (operand->cast_count == MAX_CASTS || !keeps_order(operand->type, to))
        return false;
    operand->casts[operand->cast_count++] = cast_function(operand->type, to);
    operand->type = to;
    return true;
}

Operand plain_operand(const Column *column)
{
    return (Operand){.column = column, .type = column->type};
}

bool match_operand(Matcher *matcher, Expr *expression, Operand *operand)
{
    check_stack_depth();
    if (IsA(expression, RelabelType)) {
        /* An integer relabelled as an OID no longer sorts as one. */
        RelabelType *relabel = (RelabelType *)expression;
        return match_operand(matcher, relabel->arg, operand) &&
               (!is_number_type(operand->type) || operand->type == relabel->resulttype);
    }
    if (IsA(expression, FuncExpr)) {
        FuncExpr *call = (FuncExpr *)expression;
        return list_length(call->args) == 1 && match_operand(matcher, linitial(call->args), operand) &&
               operand->type != call->funcresulttype && add_cast(operand, call->funcresulttype) &&
               operand->casts[operand->cast_count - 1]->fn_oid == call->funcid;
    }
    Var *var = (Var *)expression;
    const Column *column =
        IsA(var, Var) && (Index)var->varno == matcher->varno && var->varlevelsup == 0 && var->varattno > 0
            ? column_by_number(matcher->relid, var->varattno)
            : NULL;
    if (column != NULL)
        *operand = plain_operand(column);
    return column != NULL;
}

NullableDatum *match_bound(Matcher *matcher, Expr *expression)
{
    Node *node = (Node *)expression;

    if (!IsA(node, Const) && !IsA(node, Param) &&
        (contain_var_clause(node) || contain_volatile_functions(node) || contain_subplans(node) ||
         contain_agg_clause(node)))
        return NULL;
    matcher->bounds = lappend(matcher->bounds, expression);
    matcher->slots = lappend(matcher->slots, palloc0(sizeof(NullableDatum)));
    return llast(matcher->slots);
}

static Condition *new_condition(ConditionKind kind, Operand operand)
{
    Condition *condition = palloc(sizeof(Condition));

    *condition = (Condition){.kind = kind, .operand = operand, .collation = operand.column->collation};
    return condition;
}

Condition *condition_null_test(const Column *column, bool is_null)
{
    return new_condition(is_null ? CONDITION_NULL : CONDITION_NOT_NULL, plain_operand(column));
}

Condition *condition_never(const Column *column)
{
    return new_condition(CONDITION_ANY, plain_operand(column));
}

bool never_holds(const Expr *clause)
{
    return clause != NULL && IsA(clause, Const) &&
           (((const Const *)clause)->constisnull || !DatumGetBool(((const Const *)clause)->constvalue));
}

Condition *condition_combine(ConditionKind kind, List *children)
{
    if (list_member_ptr(children, NULL))
        return NULL;
    Condition *condition =
        new_condition(kind, plain_operand(((Condition *)linitial(children))->operand.column));
    for (int i = 1; i < list_length(children); i++)
        if (((Condition *)list_nth(children, i))->operand.column->number != condition->operand.column->number)
            return NULL;
    condition->children = children;
    return condition;
}

/* With the default operator family of the operand's type, which is what its own =, < and GROUP BY use. */
static Condition *new_comparison(Operand operand, int strategy, Oid left, Oid right, NullableDatum *bound)
{
    TypeCacheEntry *type =
        lookup_type_cache(operand.type, TYPECACHE_BTREE_OPFAMILY | TYPECACHE_CMP_PROC | TYPECACHE_EQ_OPR);
    Condition *condition = new_condition(CONDITION_COMPARE, operand);

    condition->ordered = OidIsValid(type->cmp_proc);
    Oid function = !condition->ordered ? get_opcode(type->eq_opr)
                   : left == right     ? type->cmp_proc
                                       : get_opfamily_proc(type->btree_opf, left, right, BTORDER_PROC);
    if (!OidIsValid(function) ||
        (!condition->ordered &&
         (left != right || (strategy != BTEqualStrategyNumber && strategy != NOT_EQUAL_STRATEGY))))
        return NULL;
    fmgr_info(function, &condition->compare);
    condition->strategy = strategy;
    condition->bound_type = right;
    condition->bound = bound;
    return condition;
}

Condition *condition_compare(Operand operand, int strategy, Oid bound_type, NullableDatum *bound)
{
    Condition *condition = new_comparison(operand, strategy, operand.type, bound_type, bound);

    if (condition != NULL || !is_number_type(operand.type) || !is_number_type(bound_type))
        return condition;
    bool floating = coding_of_type(operand.type, -1).floating || coding_of_type(bound_type, -1).floating;
    Oid common = floating ? FLOAT8OID : NUMERICOID;
    if (bound_type != common && !bound->isnull)
        bound->value = FunctionCall1(cast_function(bound_type, common), bound->value);
    return add_cast(&operand, common) ? new_comparison(operand, strategy, common, common, bound) : NULL;
}

static int strategy_of(Oid operator, Oid type)
{
    TypeCacheEntry *entry = lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY | TYPECACHE_EQ_OPR);
    int strategy = operator== entry->eq_opr ? BTEqualStrategyNumber
                                            : get_op_opfamily_strategy(operator, entry->btree_opf);

    if (strategy != InvalidStrategy)
        return strategy;
    Oid negator = get_negator(operator);
    bool unequal =
        OidIsValid(negator) && (negator == entry->eq_opr ||
                                get_op_opfamily_strategy(negator, entry->btree_opf) == BTEqualStrategyNumber);
    return unequal ? NOT_EQUAL_STRATEGY : InvalidStrategy;
}

static Condition *match_comparison(Matcher *matcher, Oid operator, Oid collation, Expr *left, Expr *right)
{
    Oid left_type, right_type;
    NullableDatum *bound;
    Operand operand;

    if (!OidIsValid(operator) || !match_operand(matcher, left, &operand) ||
        (OidIsValid(collation) && collation != operand.column->collation))
        return NULL;
    int strategy = strategy_of(operator, operand.type);
    if (strategy == InvalidStrategy || (bound = match_bound(matcher, right)) == NULL)
        return NULL;
    op_input_types(operator, & left_type, &right_type);
    return new_comparison(operand, strategy, left_type, right_type, bound);
}

/* The planner turns "flag = true" into "flag", and "flag = false" into "NOT flag". */
static Condition *match_flag(Matcher *matcher, Expr *expression, bool wanted)
{
    Operand operand;

    if (!match_operand(matcher, expression, &operand) || operand.type != BOOLOID)
        return NULL;
    return new_comparison(operand, BTEqualStrategyNumber, BOOLOID, BOOLOID,
                          match_bound(matcher, (Expr *)makeBoolConst(wanted, false)));
}

Condition *match_condition(Matcher *matcher, Expr *clause)
{
    check_stack_depth();
    if (is_andclause(clause) || is_orclause(clause)) {
        List *arguments = ((BoolExpr *)clause)->args, *children = NIL;
        bool has_never = false;
        for (int i = 0; i < list_length(arguments); i++) {
            if (never_holds(list_nth(arguments, i)))
                has_never = true;
            else
                children = lappend(children, match_condition(matcher, list_nth(arguments, i)));
        }
        Condition *combined =
            children != NIL
                ? condition_combine(is_andclause(clause) ? CONDITION_ALL : CONDITION_ANY, children)
                : NULL;
        return combined != NULL && has_never && is_andclause(clause)
                   ? condition_never(combined->operand.column)
                   : combined;
    }
    if (is_opclause(clause) && list_length(((OpExpr *)clause)->args) == 2) {
        OpExpr *call = (OpExpr *)clause;
        if (contain_var_clause(linitial(call->args)))
            return match_comparison(matcher, call->opno, call->inputcollid, linitial(call->args),
                                    lsecond(call->args));
        return match_comparison(matcher, get_commutator(call->opno), call->inputcollid, lsecond(call->args),
                                linitial(call->args));
    }
    if (IsA(clause, ScalarArrayOpExpr)) {
        ScalarArrayOpExpr *list = (ScalarArrayOpExpr *)clause;
        Condition *condition = match_comparison(matcher, list->opno, list->inputcollid, linitial(list->args),
                                                lsecond(list->args));
        if (condition != NULL) {
            condition->is_array = true;
            condition->all_elements = !list->useOr;
        }
        return condition;
    }
    if (IsA(clause, NullTest)) {
        NullTest *test = (NullTest *)clause;
        Operand operand;
        return !test->argisrow && match_operand(matcher, test->arg, &operand)
                   ? condition_null_test(operand.column, test->nulltesttype == IS_NULL)
                   : NULL;
    }
    return is_notclause(clause) ? match_flag(matcher, get_notclausearg(clause), false)
                                : match_flag(matcher, clause, true);
}

void condition_prepare(Condition *condition)
{
    for (int i = 0; i < list_length(condition->children); i++)
        condition_prepare(list_nth(condition->children, i));
    condition->elements = condition->bound;
    condition->element_count = 1;
    if (!condition->is_array || condition->bound->isnull)
        return;

    ArrayType *array = DatumGetArrayTypeP(condition->bound->value);
    ArrayIterator iterator = array_create_iterator(array, 0, NULL);
    condition->element_count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    condition->elements = palloc(sizeof(NullableDatum) * condition->element_count);
    for (int i = 0; i < condition->element_count; i++)
        array_iterate(iterator, &condition->elements[i].value, &condition->elements[i].isnull);
}

Datum operand_value(const Operand *operand, Datum value)
{
    for (int i = 0; i < operand->cast_count; i++)
        value = FunctionCall1(operand->casts[i], value);
    return value;
}

int compare_with(Condition *condition, Datum value, Datum bound)
{
    Datum result = FunctionCall2Coll(&condition->compare, condition->collation,
                                     operand_value(&condition->operand, value), bound);
    return condition->ordered ? DatumGetInt32(result) : !DatumGetBool(result);
}

static bool strategy_accepts(int strategy, int order)
{
    if (order == 0)
        return strategy >= BTLessEqualStrategyNumber && strategy <= BTGreaterEqualStrategyNumber;
    return strategy == NOT_EQUAL_STRATEGY ||
           (order < 0 ? strategy < BTEqualStrategyNumber : strategy > BTEqualStrategyNumber);
}

bool condition_holds(Condition *condition, NullableDatum value)
{
    if (condition->kind == CONDITION_NULL || condition->kind == CONDITION_NOT_NULL)
        return value.isnull == (condition->kind == CONDITION_NULL);
    bool compares = condition->kind == CONDITION_COMPARE,
         all = compares ? condition->all_elements : condition->kind == CONDITION_ALL;

    CHECK_FOR_INTERRUPTS();
    for (int i = 0; i < (compares ? condition->element_count : list_length(condition->children)); i++) {
        bool holds =
            !compares ? condition_holds(list_nth(condition->children, i), value)
                      : !value.isnull && !condition->elements[i].isnull &&
                            strategy_accepts(condition->strategy, compare_with(condition, value.value,
                                                                               condition->elements[i].value));
        if (holds != all)
            return holds;
    }
    return all;
}
