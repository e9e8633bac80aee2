/* What the scan nodes share. */
#ifndef KDE_SCAN_ROWS_H
#define KDE_SCAN_ROWS_H

#include "pg/compat.h"

#include "executor/executor.h"

/*
 * The next row that passes the node's conditions, projected. `fill` gives the scan slot's values, and returns
 * false at the end. This is not ExecScan, which under an UPDATE's recheck would look for a row of a table.
 */
static inline TupleTableSlot *next_scanned_row(CustomScanState *node,
                                               bool (*fill)(CustomScanState *, TupleTableSlot *))
{
    ExprContext *context = node->ss.ps.ps_ExprContext;
    TupleTableSlot *slot = node->ss.ss_ScanTupleSlot;

    for (;;) {
        CHECK_FOR_INTERRUPTS();
        ResetExprContext(context);
        MemoryContext caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
        bool found = fill(node, ExecClearTuple(slot));
        MemoryContextSwitchTo(caller);
        if (!found)
            return NULL;
        context->ecxt_scantuple = ExecStoreVirtualTuple(slot);
        if (ExecQual(node->ss.ps.qual, context))
            return node->ss.ps.ps_ProjInfo != NULL ? ExecProject(node->ss.ps.ps_ProjInfo) : slot;
        InstrCountFiltered1(node, 1);
    }
}

/* Puts another node's row into the virtual slot that this node's parent expects. It borrows the values. */
static inline TupleTableSlot *pass_row_on(CustomScanState *node, TupleTableSlot *row)
{
    TupleTableSlot *slot = ExecClearTuple(node->ss.ps.ps_ResultTupleSlot);
    int count = slot->tts_tupleDescriptor->natts;

    if (TupIsNull(row))
        return NULL;
    slot_getallattrs(row);
    for (int i = 0; i < count; i++) {
        slot->tts_values[i] = row->tts_values[i];
        slot->tts_isnull[i] = row->tts_isnull[i];
    }
    return ExecStoreVirtualTuple(slot);
}

#endif
