/* approx_quantile's fractions and results, for the scan and for the synopsis alike. */
#ifndef KDE_FRACTIONS_H
#define KDE_FRACTIONS_H

#include "pg/compat.h"

#include "utils/array.h"

#include "backend/host.h"

/* One fraction or an array of them, any of which may be NULL. */
typedef struct Fractions {
    ArrayType *shape; /* NULL for a single one, or a NULL array */
    int count;
    Datum *values;
    bool *nulls;
} Fractions;

/* Raises an error for one that is not from 0 to 1. */
Fractions read_fractions(NullableDatum argument, bool is_array);
/* A time's value is its key. A number is rounded to `scale` places. */
Datum datum_of_quantile(Oid type, Real value, int scale);
/* `values` has one for each fraction, of the type. */
NullableDatum quantile_result(const Fractions *fractions, Datum *values, Oid type);

#endif
