/* The limits on the groups of one synopsis. Each function raises an error if they are exceeded. */
#ifndef KDE_GROUP_LIMITS_H
#define KDE_GROUP_LIMITS_H

#include "pg/column.h"

#include "synopsis/common/labels.h"

/* The labels are stored as one value, and a dump's quoting can make that four times as long. */
#define MAX_LABEL_BYTES_IN_ALL 200000000

/* The limits that can be checked row by row: on the number of labels, and on their bytes. */
void require_labels_within_limits(const Labels *labels);
void require_few_spellings(size_t count);
/*
 * Those, and at most MAX_GROUPS combinations by the columns' own equality. There can be fewer of those than
 * labels, since equal values may be written differently.
 */
void require_few_groups(Oid relid, const List *columns, const Labels *labels);

#endif
