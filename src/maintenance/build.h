/* Builds the synopses of a family, one table at a time, and stores them. */
#ifndef KDE_BUILD_H
#define KDE_BUILD_H

#include "maintenance/family.h"

/* Builds a list of Definitions on each table of a locked family. Those that read every row share a scan. */
void build_family(const List *family, const List *definitions);
/* Deletes what temporary tables have left behind. */
void purge_orphans(void);
/* The same for one table, if it has been dropped. */
void purge_if_gone(Oid relid);

#endif
