/* Chooses the synopses that serve a query: the most accurate one of each table that holds its rows. */
#ifndef KDE_SOURCE_H
#define KDE_SOURCE_H

#include "catalog/cache.h"

/* Lists of Columns of the queried table. */
typedef struct Needs {
    List *ranges;  /* summed or bucketed */
    List *groups;  /* grouped by */
    List *filters; /* in conditions, which either kind of column can serve */
} Needs;

typedef enum {
    REFUSAL_NONE,
    REFUSAL_ACCESS,
    REFUSAL_NO_SYNOPSIS,
    REFUSAL_UNSUPPORTED,
    REFUSAL_STALE,
    REFUSAL_TOO_WIDE
} RefusalKind;

typedef struct Refusal {
    RefusalKind kind;
    const char *reason, *hint;
} Refusal;

typedef struct Source {
    List *synopses; /* Stored */
    double stale_fraction;
    bool staleness_unknown;
    TimestampTz built_at; /* the oldest */
} Source;

Refusal copy_refusal(Refusal refusal, MemoryContext memory);
List *needed_columns(const Needs *needs);
/* Needs the cache. `leaves` are the tables that pruning left, or NULL for all. */
Refusal source_choose(Oid relid, const List *const *leaves, const Needs *needs, Source *source);
/* The place of the column with this name among Columns, or -1. */
int column_position(const List *columns, const char *name);

#endif
