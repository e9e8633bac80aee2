/*
 * Refreshes the synopsis of an untracked table. Segments add up, so rows that were only inserted become one
 * more segment. Any other change that matters takes a new build.
 */
#ifndef KDE_APPEND_H
#define KDE_APPEND_H

#include "maintenance/refresh_task.h"
#include "maintenance/table_build.h"

/*
 * Sets the task's changes. If nothing is to be done, it notes in the catalog that the synopsis was checked.
 */
RefreshAction choose_by_counters(const TableBuild *build, RefreshTask *task, double min_stale);
/* For RefreshTasks that chose REFRESH_APPENDED. One that has no room gets REFRESH_REBUILT instead. */
void append_new_rows(const TableBuild *build, List *tasks);

#endif
