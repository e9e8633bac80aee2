/*
 * A dimension is the group columns, or one axis, as a query sees it. Its filters are the conditions that
 * depend on it alone, and its terms are the largest such parts of everything else. Rows that pass the filters
 * and agree on the terms are of one class, and the rest of the query cannot tell them apart.
 */
#ifndef KDE_DIMENSION_H
#define KDE_DIMENSION_H

#include "query/conditions/probes.h"

#include "synopsis/common/box.h"
#include "synopsis/grid/grid.h"

#define FILTERED_OUT (-1)

typedef struct Dimension {
    int axis; /* NO_AXIS for the groups */
    Oid type;
    Spelling spelling;     /* in the segment that is being read */
    List *filters, *terms; /* Formulas */
    List *term_inputs;     /* where later expressions find each term */
    /* Made when first needed: */
    bool has_classes, has_probes;
    Tuples classes;
    NullableDatum *values;
    Probes filter_probes, term_probes;
    /* Where classes began in the last search. The next partition's are likely to begin there too. */
    int64_t *turns;
    size_t turn_count;
} Dimension;

/* Keys of one class, from one that may occur to one that may occur. */
typedef struct Stretch {
    KeyRange keys;
    int class;
} Stretch;

typedef struct Stretches {
    Stretch *items;
    size_t count, capacity;
    size_t cuts;    /* how many begin inside a slot */
    List *doubtful; /* KeyRanges of a rounded coding, whose values may be of a class that no key has */
} Stretches;

/* Of the row whose inputs are set. */
int classify(Evaluator *evaluator, Dimension *dimension);
int classify_value(Evaluator *evaluator, Dimension *dimension, Coding coding, ValueClass class, int64_t key);
/* Sets the inputs of the dimension's terms. */
void load_class(Evaluator *evaluator, const Dimension *dimension, int class);
int class_count(const Dimension *dimension);

/*
 * Covers the slots with stretches. False if a slot is cut and `may_cut` is not set, or if the search inside
 * slots takes more than `*effort` evaluations, which it counts down.
 */
bool find_stretches(Evaluator *evaluator, Dimension *dimension, Coding coding, const Slots *slots,
                    bool may_cut, double *effort, Stretches *stretches);

#endif
