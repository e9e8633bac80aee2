/* Reading a heap's rows where they lie, for code that judges them by their headers. */
#ifndef KDE_HEAP_PAGES_H
#define KDE_HEAP_PAGES_H

#include "pg/compat.h"

#include "access/htup_details.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

/* The page is locked. False if it has no row version at this offset. */
static inline bool tuple_at(Relation table, Buffer buffer, OffsetNumber offset, HeapTuple tuple)
{
    Page page = BufferGetPage(buffer);

    if (offset > PageGetMaxOffsetNumber(page) || !ItemIdIsNormal(PageGetItemId(page, offset)))
        return false;

    ItemId item = PageGetItemId(page, offset);
    *tuple = (HeapTupleData){.t_len = ItemIdGetLength(item),
                             .t_tableOid = RelationGetRelid(table),
                             .t_data = (HeapTupleHeader)PageGetItem(page, item)};
    ItemPointerSet(&tuple->t_self, BufferGetBlockNumber(buffer), offset);
    return true;
}

#endif
