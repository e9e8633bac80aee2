/* A synopsis as users are shown it. */
#ifndef KDE_DEFINITION_TEXT_H
#define KDE_DEFINITION_TEXT_H

#include "catalog/catalog.h"

/* As EXPLAIN shows it. */
char *synopsis_label(Oid relid, const Definition *definition);
/* A call of kde_build, safely quoted. */
char *build_command(Oid relid, const Definition *definition);

#endif
