/* Keeps a table's log and trigger in step with its synopses. All of this needs lock_synopses. */
#ifndef KDE_LOG_UPKEEP_H
#define KDE_LOG_UPKEEP_H

#include "tracking/logged_changes.h"

/*
 * The table's StoredSynopses, retired or not, that ask for tracking and could have it. A partitioned table's
 * ask it for its partitions. This alone needs no lock.
 */
List *synopses_to_track(Oid relid);
/* The numbers of the columns that those need logged. */
Bitmapset *columns_to_track(const List *synopses);

/*
 * After synopses have been brought to the active snapshot, with this epoch: deletes the changes that they now
 * hold, and has tracking started if it does not yet cover them.
 */
void advance_log(Relation table, LogEpoch epoch, const List *synopses);
/* After synopses have been deleted, or the table itself: stops logging what none of them needs any more. */
void tidy_log(Oid relid);

#endif
