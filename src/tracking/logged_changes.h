/*
 * What has happened to a tracked table since its synopses were built or folded. Under any snapshot, a
 * synopsis and these changes add up to the table. This is the one place that decides whether they do, and it
 * fails closed.
 */
#ifndef KDE_LOGGED_CHANGES_H
#define KDE_LOGGED_CHANGES_H

#include "catalog/catalog.h"
#include "tracking/change_log.h"

typedef struct LoggedChanges {
    TableLog log;
    /* While tracking is awaited, these are found by catching up, and are not the log's: */
    const char *lost; /* why the images are not all the changes, or NULL */
    const Bitmapset *columns;
    Images images;
    bool too_many; /* more than were asked for, so some were not read */
} LoggedChanges;

/* Under the active snapshot. `most_images` is as for read_log. */
LoggedChanges find_logged_changes(Relation table, double most_images);
/* NULL if the log has every change since its head. */
const char *why_log_is_broken(Relation table, const TableLog *log);
/* NULL if the images are all that the resolved synopsis lacks; otherwise why not. */
const char *why_untracked(const StoredSynopsis *stored, Relation table, const LoggedChanges *changes);

/* Whether tracking is possible for this kind of table, with the SQL objects that the database has. */
bool can_be_tracked(Relation table);
/* The numbers of the table's columns that a resolved synopsis is computed from. */
Bitmapset *columns_to_log(const StoredSynopsis *stored);

static inline LogEpoch epoch_of_stamp(const Stamp *stamp)
{
    return (LogEpoch){.xid = stamp->xid, .command = stamp->command};
}

/*
 * Rows that have gone leave their values in a synopsis, and its extremes in doubt, until it is built again.
 * Whether it has such rows, and is so old that building it takes the worker only a small share of the time
 * since.
 */
bool is_due_to_forget(const StoredSynopsis *stored);
/*
 * After an upgrade, or when someone has disabled or dropped the trigger, it is for the owner to start again.
 */
bool worker_may_mend(Relation table, const TableLog *log);

#endif
