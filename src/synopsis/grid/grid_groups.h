/*
 * Groups as a segment stores them. Each group column has a dictionary of its values, and a group is a place
 * in each dictionary. A build puts dictionaries and projected groups in the order of their bytes, so the
 * order in which a scan met them leaves no trace. A fold adds to their ends.
 */
#ifndef KDE_GRID_GROUPS_H
#define KDE_GRID_GROUPS_H

#include "synopsis/common/labels.h"
#include "synopsis/grid/grid.h"

/* Each group column's distinct values. */
typedef struct Dictionaries {
    int columns;
    Labels values[MAX_GROUP_COLUMNS];
} Dictionaries;

/* The groups that remain when only some group columns are kept, and which of them each label belongs to. */
typedef struct Projection {
    unsigned mask; /* a bit for each column that is kept */
    uint32_t *group_of_label;
    GroupTable groups;
} Projection;

/* From two sets of labels, either of which may be empty. KDE_DAMAGED if a label has too few values. */
KdeStatus dictionaries_of_labels(const Host *host, int columns, const Bytes *some, size_t some_count,
                                 const Labels *others, Dictionaries *dictionaries);
/* A group for each label, in their order. A value that its dictionary lacks is added. */
GroupTable groups_of_labels(const Host *host, Dictionaries *dictionaries, const Bytes *labels, size_t count);
/* `all` has a group for each label. The new groups are numbered as they first appear in `label_order`. */
Projection project_groups(const Host *host, const GroupTable *all, const uint32_t *label_order,
                          unsigned mask);
/*
 * The `known` groups under their own numbers, and after them those of `all` that are new in the columns of
 * `mask`. KDE_DAMAGED if two known ones are the same, or there come to be more than MAX_LABELS.
 */
KdeStatus extend_groups(const Host *host, const GroupTable *known, const GroupTable *all, unsigned mask,
                        Projection *projection);

#endif
