/* Groups as the grids store them. */
#ifndef KDE_GRID_GROUPS_H
#define KDE_GRID_GROUPS_H

#include "synopsis/common/labels.h"
#include "synopsis/grid/grid.h"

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

/* From two sets of labels, either of which may be empty. KDE_DAMAGED if one has too few values. */
KdeStatus dictionaries_of_labels(const Host *host, int columns, const Bytes *some, size_t some_count,
                                 const Labels *others, Dictionaries *dictionaries);
/* Keeps the labels apart and in their order. */
GroupTable groups_of_labels(const Host *host, Dictionaries *dictionaries, const Bytes *labels, size_t count);
Projection project_groups(const Host *host, const GroupTable *all, const uint32_t *label_order,
                          unsigned mask);

#endif
