/* Turns a count table into grids: at its own step or a coarser one, by all its group columns or fewer. */
#ifndef KDE_GRID_BUILD_H
#define KDE_GRID_BUILD_H

#include "synopsis/grid/grid_counts.h"

/* Each group column's distinct values, in the order of their bytes. */
typedef struct Dictionaries {
    int columns;
    Labels values[MAX_GROUP_COLUMNS];
} Dictionaries;

/* Which of fewer groups each of the grid counts' groups belongs to, when only some columns are kept. */
typedef struct Projection {
    unsigned mask;
    uint32_t *group_of_label;
    GroupTable groups;
} Projection;

/* A count table, with its cells in the order of their buckets. */
typedef struct SortedTable {
    const GridCounts *counts;
    const CountTable *table;
    const CountCell **cells;
    Buckets buckets;
    uint32_t *first_cell; /* as in a Grid */
} SortedTable;

/* Room that one rollup leaves for the next. */
typedef struct RollupScratch {
    size_t capacity;
    char *cells;
    uint64_t *values;
} RollupScratch;

/* From two sets of labels, either of which may be empty. KDE_DAMAGED if one has too few values. */
KdeStatus dictionaries_of_labels(const Host *host, int columns, const Bytes *some, size_t some_count,
                                 const Labels *others, Dictionaries *dictionaries);
/* Keeps the labels apart and in their order. */
GroupTable groups_of_labels(const Host *host, Dictionaries *dictionaries, const Bytes *labels, size_t count);
Projection project_groups(const Host *host, const GroupTable *all, const uint32_t *label_order,
                          unsigned mask);

/* `own` projects onto the table's group columns. */
KdeStatus sort_table(const Host *host, const GridCounts *counts, const CountTable *table,
                     const Projection *own, SortedTable *sorted);
size_t count_rollup_cells(const Host *host, const SortedTable *sorted, const Projection *projection,
                          int level);
Grid roll_up(const Host *host, const SortedTable *sorted, const Projection *projection, int level,
             RollupScratch *scratch);

#endif
