/*
 * Classifies an axis's values one by one, as rows bring them, and remembers the stretches of keys that it has
 * found to be of one class. Where the probes read the same at two keys, so does the query at every key
 * between. So rows cost a search each, and only a few in each class cost an evaluation.
 */
#ifndef KDE_CLASS_MEMO_H
#define KDE_CLASS_MEMO_H

#include "query/conditions/dimension.h"

#define CLASS_NOT_KNOWN (-2)

/*
 * Whether the key gives back the very value, however the rows write it. Only those may be looked up or
 * learnt.
 */
bool key_tells_value(Oid type, int64_t key);
/* FILTERED_OUT is a class too. */
int remembered_class(const Dimension *dimension, int64_t key);
/* For a key that is not known, whose value is the axis's input. */
int learn_class(Evaluator *evaluator, Dimension *dimension, int64_t key);

#endif
