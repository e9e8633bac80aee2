/* What a build is asked for: one synopsis of one table. */
#ifndef KDE_SYNOPSIS_SPEC_H
#define KDE_SYNOPSIS_SPEC_H

#include "catalog/stored_synopsis.h"

#include "pgtime.h"

typedef struct SynopsisSpec {
    Definition definition;
    List *columns, *group_by, *measures; /* Columns */
    double table_bytes;                  /* of the rows that are read, which limits the grids */
    const pg_tz *session_zone;           /* for a definition from version 1.0, which has none */
} SynopsisSpec;

/* A synopsis with no axes has no tree, and a tree of cells holds no measures. */
static inline bool needs_grids(const SynopsisSpec *spec)
{
    return spec->columns == NIL || spec->measures != NIL;
}

#endif
