/* Turns the totals of one column, cell by cell, into a grid's packed arrays. grid_read.h undoes each step. */
#ifndef KDE_CELL_FIELDS_H
#define KDE_CELL_FIELDS_H

#include "synopsis/estimates/totals.h"
#include "synopsis/grid/grid.h"

/*
 * Each field of every cell, before they are packed. The arena frees nothing, so one column leaves it to the
 * next.
 */
typedef struct CellFields {
    size_t capacity;
    uint64_t *values[TOTAL_FIELDS];
    bool *has_range; /* without finite values, a cell's fields from TOTAL_LOW on mean nothing */
} CellFields;

/* A cell that is to be stored. */
typedef struct NewCell {
    size_t index;
    uint64_t rows;
    int64_t origin; /* for the grid's own axis, the least key of the cell's bucket; otherwise 0 */
} NewCell;

void reserve_cell_fields(const Host *host, CellFields *fields, size_t cells);
void set_cell_fields(const CellFields *fields, NewCell cell, Coding coding, const Totals *totals);
void pack_cell_fields(const Host *host, const CellFields *fields, size_t cells, Packed *packed);

#endif
