/* Where plain count, sum and avg may be approximated: never where the result could be stored. */
#ifndef KDE_STATEMENT_H
#define KDE_STATEMENT_H

#include "pg/compat.h"

#include "nodes/pathnodes.h"

bool plan_only_reads(PlannerInfo *root);
/* Asked at each execution, since one plan can serve many kinds of statement. */
bool result_goes_to_client(void);

#endif
