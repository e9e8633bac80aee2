/*
 * The first half of a lookup. Each pass adds the rows of every segment, and the table's new rows, into
 * combinations: one for each class of the groups, class of each of its axes, and origin.
 */
#ifndef KDE_READ_SEGMENT_H
#define KDE_READ_SEGMENT_H

#include "catalog/cache.h"
#include "query/conditions/analysis.h"

#include "access/relscan.h"

#include "query/request/reply.h"
#include "synopsis/tree/tree_quantile.h"

/* What the totals of a combination have in common. */
typedef struct Origin {
    int number;
    Coding codings[MAX_GRID_COLUMNS]; /* by input */
    Spelling spellings[MAX_GRID_COLUMNS];
    int replicate; /* of a block sample, or -1 */
    double weight;
    double removed; /* at most so many rows of its table are gone */
    Oid table;      /* set if any are */
} Origin;

typedef struct Combination {
    const Origin *origin;
    int classes[1 + KDE_MAX_DIMS]; /* of the groups, and then of the pass's axes in order */
    double rows;                   /* known exactly */
    uint32 nullable;               /* a bit for each measure that may be NULL in an estimated row */
    Estimate *estimates; /* of further rows, and then of each measure over them; NULL if there are none */
    Distribution *spread;
    Totals totals[FLEXIBLE_ARRAY_MEMBER]; /* of each measure */
} Combination;

/* One attempt to answer a request from one synopsis of each table. */
typedef struct Lookup {
    const Request *request;
    Reply *reply;
    MemoryContext caller;
    Host host;
    Analysis *analysis;
    Evaluator evaluator;
    volatile bool harmless;
    bool plain, exact_only;
    bool changes_unknown; /* so nothing bounds an answer */
    double z;             /* the deviate of its intervals */
    double effort;        /* what estimating may still cost, in evaluations of an expression */
    List *origins;
    double added, removed; /* rows that may have come, and that are gone from no table in particular */
    double missed; /* rows that one sampled row, or run of alike rows, stands for; 0 without samples */
    /* Held while rows are read, and released if an expression fails on one: */
    Relation table;
    TupleTableSlot *slot;
    TableScanDesc scan;
} Lookup;

/* A segment, as the analysis sees it. */
typedef struct View {
    Contents *contents;
    const Origin *origin;
    int places[FIRST_JOINED_INPUT]; /* by input: the segment's own axis, measure or group column */
    unsigned group_mask;
} View;

static inline bool refuse(Lookup *lookup, RefusalKind kind, const char *reason)
{
    lookup->reply->refusal = (Refusal){kind, reason, NULL, 0};
    return false;
}

/* False if the lookup's effort is spent, and then it is refused. Raises any other failure. */
bool accept_status(Lookup *lookup, KdeStatus status);
bool refuse_unreadable(Lookup *lookup, const Contents *contents);

/* Notes which calls' values may be written otherwise, now that these inputs' spelling is not known. */
void mark_misspelled_calls(Lookup *lookup, uint32 inputs);

const Origin *find_origin(Lookup *lookup, Origin wanted);
Combination *find_combination(Lookup *lookup, Pass *pass, const Origin *origin, const int *classes);
Estimate *combination_estimates(const Pass *pass, Combination *combination);
void add_point(const Lookup *lookup, Distribution *distribution, Point point);
void add_box(const Lookup *lookup, Distribution *distribution, const AxisSelection *box);
Distribution *combination_spread(Combination *combination);
Real value_of_key(Coding coding, ValueClass class, int64_t key);

/* The class of each of some groups, found when it is first asked for. */
typedef struct GroupClasses {
    Lookup *lookup;
    const View *view;
    const GroupTable *groups;
    int *of_group, *of_values; /* the class + 2, or 0 */
} GroupClasses;

/* False if a dictionary cannot be read. */
bool group_classes_init(GroupClasses *classes, Lookup *lookup, const View *view, const GroupTable *groups);
int classify_group(GroupClasses *classes, size_t group);

static inline int class_of_group(GroupClasses *classes, size_t group)
{
    return classes->of_group[group] != 0 ? classes->of_group[group] - 2 : classify_group(classes, group);
}

/* One row, or several alike, by input. */
typedef struct KnownRow {
    int group_class, axis_classes[KDE_MAX_DIMS];
    ValueClass classes[MAX_GRID_COLUMNS];
    int64_t keys[MAX_GRID_COLUMNS];
    uint64_t times;
} KnownRow;

void add_known_row(Lookup *lookup, Pass *pass, const Origin *origin, const KnownRow *row);

/* Whatever returns a bool below returns false if it refuses the lookup. */
bool add_segment(Lookup *lookup, const View *view);
/* new_rows.c: some rows of a table, or with no list all. */
void add_table_rows(Lookup *lookup, Oid relid, const StoredSynopsis *stored, const ItemPointerData *rows,
                    size_t count);
void release_table(Lookup *lookup);

/* grid_pass.c. A grid that suits the pass, with the class_ranges of its axis. */
typedef struct GridChoice {
    const Grid *grid;
    ClassRanges class_ranges;
} GridChoice;

/* The smallest grid that no bound cuts; or with `may_cut` the finest. No grid if there is none. */
bool choose_grid(Lookup *lookup, const Pass *pass, const View *view, bool may_cut, GridChoice *choice);
/* The cells of the finest grid that suits the pass, or 0. */
size_t finest_grid_cells(const Pass *pass, const View *view);
bool run_grid_pass(Lookup *lookup, Pass *pass, const View *view, const GridChoice *choice);

/*
 * tree_pass.c. The first leaves `*done` unset, and adds nothing, if the pass would take more boxes than
 * allowed.
 */
bool run_tree_pass(Lookup *lookup, Pass *pass, const View *view, double most_boxes, bool *done);
bool run_rows_pass(Lookup *lookup, Pass *pass, const View *view);

#endif
