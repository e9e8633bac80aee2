/* The order in which a tree keeps rows, so that each leaf of tree_index.c holds rows that are close. */
#ifndef KDE_TREE_ROW_ORDER_H
#define KDE_TREE_ROW_ORDER_H

#include "synopsis/common/value.h"

/* Orders rows by group, and inside each as a k-d tree. Their order on entry does not matter. */
KdeStatus order_tree_rows(const Host *host, Rows *rows);

#endif
