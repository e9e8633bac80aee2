/* Keeps the triggers of tracked tables from failing DDL, or from letting DDL fail a writer. */
#ifndef KDE_MAKE_WAY_H
#define KDE_MAKE_WAY_H

#include "pg/compat.h"

/* Call it before the statement runs, or has checked any right. */
void make_way_for(const Node *statement);

#endif
