/* Gathers the values that a quantile needs. */
#ifndef KDE_DISTRIBUTION_H
#define KDE_DISTRIBUTION_H

#include "pg/compat.h"

#include "synopsis/tree/tree_quantile.h"

/* What is added to it goes into the same memory context. */
Distribution *new_distribution(MemoryContext memory);
void add_point(Distribution *distribution, Point point);
/* The box is not copied. */
void add_box(Distribution *distribution, const AxisSelection *box);
/* As a Point has it: a number in the column's units, or a time's key. */
Real value_of_key(Coding coding, ValueClass class, int64_t key);

#endif
