/*
 * Numbers tuples of values by their bytes, and keeps a copy of each. Values that are equal may differ in
 * bytes, and then get different numbers.
 */
#ifndef KDE_TUPLES_H
#define KDE_TUPLES_H

#include "query/conditions/evaluation.h"

#include "synopsis/common/labels.h"

typedef struct Tuples {
    Host host;
    int width;
    int16 *lengths;
    bool *by_value;
    Labels images;
    StringInfoData image;   /* room for the next one */
    NullableDatum **values; /* by number */
    size_t capacity;
} Tuples;

/* For values of the types of these Formulas. All is kept in the current memory context. */
void tuples_init(Tuples *tuples, const List *formulas);
/* The tuple's number, which is the next one if it is new. */
int tuples_intern(Tuples *tuples, const NullableDatum *values);
/* As datumCopy, but the copy does not depend on a table's TOAST. */
Datum copy_value(Datum value, int16 length, bool by_value);

#endif
