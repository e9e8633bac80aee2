/*
 * A dimension is the group columns, or one axis, as a query sees it. Its filters are the conditions that
 * depend on it alone, and its terms are the largest such parts of everything else. Rows that pass the filters
 * and agree on the terms are of one class, and the rest of the query cannot tell them apart.
 */
#ifndef KDE_DIMENSION_H
#define KDE_DIMENSION_H

#include "query/conditions/probes.h"
#include "query/conditions/tuples.h"

#include "synopsis/common/spelling.h"
#include "synopsis/common/value.h"

/* In place of a class. */
#define FILTERED_OUT (-1)

typedef struct ClassMemo ClassMemo;

/* The classes that have been met, numbered from zero in that order. */
typedef struct ClassTable {
    bool started;
    Tuples terms;        /* their values in each class */
    NullableDatum *next; /* room for those of one row */
    /*
     * Where classes began in the last search of an axis. The next partition's are likely to begin there too.
     */
    int64_t *boundaries;
    size_t boundary_count;
    ClassMemo *memo; /* NULL until a row is classified by class_memo.h */
} ClassTable;

typedef struct Dimension {
    int axis; /* its input, or NO_AXIS for the groups */
    Oid type;
    List *filters, *terms; /* Formulas */
    List *term_inputs;     /* where later expressions find each term */
    ClassTable *classes;
    /* Found when the axis is first searched: */
    bool has_probes;
    Probes filter_probes, term_probes;
} Dimension;

/* How one segment's keys of an axis give back its values. */
typedef struct AxisCoding {
    Coding coding;
    Spelling spelling;
} AxisCoding;

Dimension *new_dimension(int axis, Oid type);
/* Of an axis, unless that has been done. */
void prepare_probes(Dimension *dimension);

/* Of the row whose inputs are set. */
int classify(Evaluator *evaluator, const Dimension *dimension);
/* The two halves of that. `known` is NULL, or what the probes of the terms have read for this row. */
bool passes_filters(Evaluator *evaluator, const Dimension *dimension);
int class_of_terms(Evaluator *evaluator, const Dimension *dimension, const Signature *known);

/* These reset the evaluator, and set the axis's input. */
void set_axis_input(Evaluator *evaluator, const Dimension *dimension, AxisCoding coding, ValueClass class,
                    int64_t key);
int classify_value(Evaluator *evaluator, const Dimension *dimension, AxisCoding coding, ValueClass class,
                   int64_t key);

/* Sets the inputs of the dimension's terms. */
void load_class(Evaluator *evaluator, const Dimension *dimension, int class);
int class_count(const Dimension *dimension);

/* Whether every row is of class 0, which has been numbered. */
static inline bool has_one_class(const Dimension *dimension)
{
    return dimension->filters == NIL && dimension->terms == NIL && dimension->classes->started;
}

#endif
