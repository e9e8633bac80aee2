/*
 * A table has one log for all its synopses. So when one of them is built or folded, and the changes up to
 * that snapshot are deleted from the log, the others must be brought to the same snapshot.
 */
#ifndef KDE_SETTLE_H
#define KDE_SETTLE_H

#include "maintenance/table_build.h"

/* Ends a table's turn. If it has given no tracked synopsis the build's stamp, the log keeps its changes. */
void settle_tracking(const TableBuild *build);
/*
 * The same, but that the log is emptied in any case. False if some synopsis could not follow, and is
 * untracked.
 */
bool settle_and_empty_log(const TableBuild *build);

/* Builds a list of Definitions, and goes on past any that fails, with a WARNING. Returns whether none did. */
bool build_each(const TableBuild *build, const List *definitions);
void warn_of_failure(Oid relid, const ErrorData *error);

#endif
