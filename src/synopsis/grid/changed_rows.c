#include "synopsis/grid/changed_rows.h"

#define RECORD_BYTES(columns) ((sizeof(int64_t) + 1) * (columns) + sizeof(uint32_t))
/* Its allocation, and its places in the arrays that index it, and in the earlier ones that those outgrew. */
#define BYTES_BESIDE_A_RECORD 160

size_t changed_row_bytes(int columns)
{
    return RECORD_BYTES(columns) + BYTES_BESIDE_A_RECORD;
}

void change_row(const Host *host, ChangedRows *rows, const GridRow *row, int64_t times)
{
    uint8_t record[RECORD_BYTES(MAX_GRID_COLUMNS)];
    uint8_t *group = record + sizeof(int64_t) * rows->columns;
    uint8_t *classes = group + sizeof row->group;
    size_t known = distinct_rows(rows);

    memcpy(group, &row->group, sizeof row->group);
    for (int c = 0; c < rows->columns; c++) {
        int64_t key = row->classes[c] == CLASS_FINITE ? row->keys[c] : 0;

        memcpy(record + sizeof key * c, &key, sizeof key);
        classes[c] = (uint8_t)row->classes[c];
    }

    size_t index = labels_intern(host, &rows->records, (Bytes){record, RECORD_BYTES(rows->columns)});
    if (index == known)
        rows->times = kde_grow(host, rows->times, known, &rows->capacity, sizeof(int64_t));
    rows->times[index] += times;
}

void get_changed_row(const ChangedRows *rows, size_t index, GridRow *row)
{
    row->group = changed_group(rows, index);
    for (int c = 0; c < rows->columns; c++) {
        row->classes[c] = changed_class(rows, index, c);
        row->keys[c] = changed_key(rows, index, c);
    }
}

ChangeCounts count_changes(const ChangedRows *rows)
{
    ChangeCounts counts = {0};

    for (size_t i = 0; i < distinct_rows(rows); i++) {
        counts.added += KDE_MAX(rows->times[i], 0);
        counts.removed += KDE_MAX(-rows->times[i], 0);
    }
    return counts;
}
