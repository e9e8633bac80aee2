/* Gets a Column's value from a row of its table. */
#ifndef KDE_COLUMN_READER_H
#define KDE_COLUMN_READER_H

#include "pg/column.h"

#include "executor/executor.h"

typedef struct ColumnReader {
    AttrNumber number;
    ExprState *expression; /* NULL for a stored column */
} ColumnReader;

static inline ColumnReader reader_of_column(const Column *column)
{
    return (ColumnReader){.number = column->number, .expression = ExecInitExpr(column->expression, NULL)};
}

/* The row is the context's scan tuple. What an expression allocates lasts until the context is reset. */
static inline NullableDatum read_column(ColumnReader reader, ExprContext *context)
{
    TupleTableSlot *row = context->ecxt_scantuple;
    bool is_null;

    if (reader.expression == NULL) {
        slot_getsomeattrs(row, reader.number);
        return (NullableDatum){.value = row->tts_values[reader.number - 1],
                               .isnull = row->tts_isnull[reader.number - 1]};
    }

    Datum value = ExecEvalExprSwitchContext(reader.expression, context, &is_null);
    return (NullableDatum){.value = value, .isnull = is_null};
}

#endif
