/*
 * What reading gives: partial aggregates. Each pass has one for each class of the groups, class of each of
 * its axes, and origin. Grids, trees and rows all add to the same ones, and no later step knows which did.
 */
#ifndef KDE_PARTIALS_H
#define KDE_PARTIALS_H

#include "query/conditions/analysis.h"
#include "query/reading/distribution.h"

#define NOT_SAMPLED (-1)

/* What the totals of a partial have in common. Totals of different origins cannot be added as they are. */
typedef struct Origin {
    int number;
    Coding codings[MAX_GRID_COLUMNS]; /* by input */
    Spelling spellings[MAX_GRID_COLUMNS];
    int replicate;        /* of a block sample, or NOT_SAMPLED */
    double weight;        /* rows of the table for each row here */
    bool corrects_sample; /* it has the changes to a table whose other rows were sampled */
    double removed;       /* at most so many rows of its table are gone, and cannot be subtracted */
    Oid table;            /* set if any are */
} Origin;

typedef struct Partial {
    const Origin *origin;
    int classes[1 + KDE_MAX_DIMS]; /* of the groups, and then of the pass's axes in order */
    double rows;                   /* known exactly */
    uint32 nullable;               /* a bit for each measure that may be NULL in an estimated row */
    bool is_empty;                 /* all its rows have gone */
    Estimate *estimates; /* of further rows, and then of each measure over them; NULL if there are none */
    Distribution *distribution;           /* of the pass's quantile axis; NULL if it has no values */
    Totals totals[FLEXIBLE_ARRAY_MEMBER]; /* of each measure, over the rows that are known */
} Partial;

/* The partials of one pass, in a hash table by their classes and origin. */
typedef struct PartialTable {
    const Pass *pass;
    const Host *host;
    Labels keys;
    Partial **items;
    size_t capacity;
    Partial **recent; /* that rows were added to, by a hash of their classes; NULL before the first */
    bool lacks_rows;  /* a tree gave the totals of the measures alone, so `rows` counts only some */
    struct PartialTable *gone; /* of rows that are to be subtracted; NULL if there are none */
} PartialTable;

/* Rows that are in no partial, or that are in one and should not be. */
typedef struct Unseen {
    double added;   /* at most so many may have come, with any values */
    double removed; /* at most so many are gone, beside those that the origins tell of */
    double missed;  /* rows that one sampled row, or run of alike rows, stands for; 0 without samples */
    bool unknown;   /* anything may have changed */
} Unseen;

typedef struct Partials {
    PartialTable *tables; /* for each pass, in order */
    int table_count;
    List *origins;
    MemoryContext memory;
    Unseen unseen;
    uint32 unspelled;  /* a bit for each input of which some origin does not know the spelling */
    int64 rows_read;   /* from tables */
    int64 images_read; /* from the log */
} Partials;

/* With no rows yet. All that is added goes into the host's arena, and the host must last. */
Partials *new_partials(const Analysis *analysis, const Host *host);
const Origin *find_origin(Partials *partials, const Origin *wanted);
/* Where the rows that have gone are added up. */
PartialTable *table_of_gone_rows(PartialTable *table);
/* Makes an empty one if there is none. */
Partial *find_partial(PartialTable *table, const Origin *origin, const int *classes);
/* These make them when they are first needed. */
Estimate *estimates_of_partial(const PartialTable *table, Partial *partial);
Distribution *distribution_of_partial(const PartialTable *table, Partial *partial);

/* One row, or several alike. Only what the pass reads need be set. */
typedef struct KnownRow {
    int group_class;
    int axis_classes[KDE_MAX_DIMS];             /* by input */
    ValueClass value_classes[MAX_GRID_COLUMNS]; /* by input */
    int64_t keys[MAX_GRID_COLUMNS];             /* by input */
    uint64_t times;
} KnownRow;

void add_known_row(PartialTable *table, const Origin *origin, const KnownRow *row);

static inline size_t partial_count(const PartialTable *table)
{
    return table->keys.count;
}

static inline bool is_sampled(const Origin *origin)
{
    return origin->replicate != NOT_SAMPLED;
}

static inline bool may_have_rows(const Partial *partial)
{
    const Estimate *further = partial->estimates;

    return partial->rows > 0 || (further != NULL && (further->rows.most > 0 || further->unbounded));
}

/* Whether its rows and totals are those of the table, as the synopsis saw it. */
static inline bool has_exact_totals(const Partial *partial)
{
    return partial->estimates == NULL && !is_sampled(partial->origin);
}

#endif
