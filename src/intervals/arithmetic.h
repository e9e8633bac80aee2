/* Arithmetic on intervals. */
#ifndef KDE_ARITHMETIC_H
#define KDE_ARITHMETIC_H

#include "pg/compat.h"

/* Whether OPERATION_APPLY can follow the function. */
bool can_propagate_interval(Oid function);

#endif
