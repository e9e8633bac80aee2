/* Where an inner executor sends its rows. */
#ifndef KDE_RECEIVERS_H
#define KDE_RECEIVERS_H

#include "pg/compat.h"

#include "tcop/dest.h"

/* One that needs no start and no end. It is the first member of a struct, which `receive` casts it to. */
static inline DestReceiver receiver_of_rows(bool (*receive)(TupleTableSlot *, DestReceiver *))
{
    DestReceiver receiver = *None_Receiver;

    receiver.receiveSlot = receive;
    /* To the hooks of this library and others, these rows do not go straight to a client. */
    receiver.mydest = DestTuplestore;
    return receiver;
}

#endif
