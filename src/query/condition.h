/* Conditions on one column each, recognised in SQL expressions or made directly. */
#ifndef KDE_CONDITION_H
#define KDE_CONDITION_H

#include "pg/column.h"

#include "access/stratnum.h"
#include "nodes/primnodes.h"

#define MAX_CASTS 3
#define NOT_EQUAL_STRATEGY (BTMaxStrategyNumber + 1)

/* A column, under casts that keep its order. */
typedef struct Operand {
    const Column *column;
    Oid type;
    int cast_count;
    FmgrInfo *casts[MAX_CASTS];
} Operand;

typedef enum {
    CONDITION_ALL,
    CONDITION_ANY,
    CONDITION_NULL,
    CONDITION_NOT_NULL,
    CONDITION_COMPARE
} ConditionKind;

typedef struct Condition {
    ConditionKind kind;
    Operand operand;
    List *children;
    /* The operand is compared with the bound, or with any or all of its elements: */
    int strategy;
    FmgrInfo compare; /* three-way, or for a type with no order its equality */
    bool ordered, is_array, all_elements;
    Oid bound_type, collation;
    NullableDatum *bound;
    /* Set by condition_prepare: */
    NullableDatum *elements;
    int element_count;
} Condition;

/* Collects the expressions whose values the matched conditions need, and the slots to put them in. */
typedef struct Matcher {
    Oid relid;
    Index varno;
    List *bounds, *slots;
} Matcher;

/* These return NULL or false for whatever they do not fully understand. */
Condition *match_condition(Matcher *matcher, Expr *clause);
bool match_operand(Matcher *matcher, Expr *expression, Operand *operand);
NullableDatum *match_bound(Matcher *matcher, Expr *expression);

/* The planner turns a comparison with NULL into a constant. */
bool never_holds(const Expr *clause);

Condition *condition_never(const Column *column);
Condition *condition_null_test(const Column *column, bool is_null);
Condition *condition_combine(ConditionKind kind, List *children);
/* Compares as SQL would, casting either side; NULL if SQL could not. */
Condition *condition_compare(Operand operand, int strategy, Oid bound_type, NullableDatum *bound);
Operand plain_operand(const Column *column);

/* Call once the slots are filled, before each use. */
void condition_prepare(Condition *condition);
Datum operand_value(const Operand *operand, Datum value);
int compare_with(Condition *condition, Datum value, Datum bound);
bool condition_holds(Condition *condition, NullableDatum value);

#endif
