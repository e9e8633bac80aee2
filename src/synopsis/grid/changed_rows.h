/*
 * The rows that have come to a table and gone from it, as keys and groups. Each distinct row is kept once,
 * with how many more times it has come than gone, so one that came and went again leaves nothing behind.
 */
#ifndef KDE_CHANGED_ROWS_H
#define KDE_CHANGED_ROWS_H

#include "synopsis/grid/grid_counts.h"

/* It starts zeroed, but for the columns. */
typedef struct ChangedRows {
    int columns;
    Labels groups;
    Labels records; /* each row's keys, its group and its classes */
    int64_t *times;
    size_t capacity;
} ChangedRows;

/* About what the arena gives for one distinct row. */
size_t changed_row_bytes(int columns);
/* The row's group is an index into `groups`. */
void change_row(const Host *host, ChangedRows *rows, const GridRow *row, int64_t times);
/* Sets the first `columns` of the row. */
void get_changed_row(const ChangedRows *rows, size_t index, GridRow *row);

typedef struct ChangeCounts {
    int64_t added, removed;
} ChangeCounts;

ChangeCounts count_changes(const ChangedRows *rows);

/* Some of them have been changed no times. */
static inline size_t distinct_rows(const ChangedRows *rows)
{
    return rows->records.count;
}

static inline int64_t changed_key(const ChangedRows *rows, size_t index, int column)
{
    int64_t key;

    memcpy(&key, rows->records.items[index].data + sizeof key * column, sizeof key);
    return key;
}

static inline uint32_t changed_group(const ChangedRows *rows, size_t index)
{
    uint32_t group;

    memcpy(&group, rows->records.items[index].data + sizeof(int64_t) * rows->columns, sizeof group);
    return group;
}

static inline ValueClass changed_class(const ChangedRows *rows, size_t index, int column)
{
    return rows->records.items[index].data[sizeof(int64_t) * rows->columns + sizeof(uint32_t) + column];
}

#endif
