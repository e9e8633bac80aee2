/* The first half of a lookup: splits each segment into its shares of the result rows. */
#ifndef KDE_LOOKUP_ENTRIES_H
#define KDE_LOOKUP_ENTRIES_H

#include "query/lookup.h"

/* What some conditions select in one segment. */
typedef struct Selection {
    Box box;
    bool *groups; /* NULL for all */
} Selection;

typedef struct Piece {
    const Stored *stored;
    const Decoded *decoded;
    int table;
    Selection shared;
    Selection **of_output;
} Piece;

/* A piece's share of one result row: one group or all that are selected, and a bucket for each such key. */
typedef struct Entry {
    const Piece *piece;
    int sequence, group;
    NullableDatum *keys;
    const ValueSet **sets;
} Entry;

typedef struct Work {
    Lookup *lookup;
    MemoryContext caller;
    Host host;
    bool plain;
    List *entries;
} Work;

static inline bool refuse(Work *work, RefusalKind kind, const char *reason)
{
    work->lookup->refusal = (Refusal){kind, reason, NULL};
    return false;
}

/* False if the lookup was refused. */
bool add_segment(Work *work, const Stored *stored, const Segment *segment, int table);
/* Puts the entries of each result row together. */
void sort_entries(Work *work);
int compare_keys(const Entry *one, const Entry *other, const List *keys);
void fill_part(const Work *work, const Entry *entry, const Selection *selection, const Column *column,
               Part *part);

#endif
