/* NOTICEs that say how far a long build has come. A short one says nothing. */
#ifndef KDE_PROGRESS_H
#define KDE_PROGRESS_H

#include "pg/compat.h"

void progress_start(void);
void progress_table(Oid relid, int number, int of);
void progress_phase(const char *phase);
/* Called now and then by an aggregate's transition, which may not be a build's. */
void progress_scan(FunctionCallInfo fcinfo);

#endif
