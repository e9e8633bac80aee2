/*
 * An outer, semi- or anti-join asks whether a key has any rows, and no interval can follow the answer. So a
 * key must be sure to have some, or have no partials.
 */
#ifndef KDE_ABSENT_KEYS_H
#define KDE_ABSENT_KEYS_H

#include "query/aggregates/keyed_partials.h"

/* Drops the partials of the keys that have no rows. */
const Refusal *drop_absent_keys(KeyedPartials *partials);

#endif
