/*
 * A dimension is the group columns, or one axis, as a query sees it. Its filters are the conditions that
 * depend on it alone, and its terms are the largest such parts of everything else. Rows that pass the filters
 * and agree on the terms are of one class, and the rest of the query cannot tell them apart.
 */
#ifndef KDE_DIMENSION_H
#define KDE_DIMENSION_H

#include "query/conditions/probes.h"

#include "synopsis/common/box.h"
#include "synopsis/common/spelling.h"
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
typedef struct ClassRange {
    KeyRange keys;
    int class;
} ClassRange;

typedef struct ClassRanges {
    ClassRange *items;
    size_t count, capacity;
    size_t cuts;    /* how many begin inside a bucket */
    List *doubtful; /* KeyRanges of a rounded coding, whose values may be of a class that no key has */
} ClassRanges;

/* Of the row whose inputs are set. */
int classify(Evaluator *evaluator, Dimension *dimension);
int classify_value(Evaluator *evaluator, Dimension *dimension, Coding coding, ValueClass class, int64_t key);
/* Sets the inputs of the dimension's terms. */
void load_class(Evaluator *evaluator, const Dimension *dimension, int class);
int class_count(const Dimension *dimension);

/*
 * Covers the buckets with class_ranges. False if a bucket is cut and `may_cut` is not set, or if the search
 * inside buckets takes more than `*effort` evaluations, which it counts down.
 */
bool find_class_ranges(Evaluator *evaluator, Dimension *dimension, Coding coding, const Buckets *buckets,
                       bool may_cut, double *effort, ClassRanges *class_ranges);

#endif
