/* Subplans that the planner has made for one query, in the expressions of a second query below it. */
#ifndef KDE_SUBPLANS_H
#define KDE_SUBPLANS_H

#include "pg/compat.h"

#include "nodes/pathnodes.h"

/*
 * In place, before the second query is planned. Returns expressions that the first query's plan must hold
 * somewhere, or the planner drops subplans that the second has chosen.
 */
List *hide_subplans(Query *query);
/* A copy with no alternatives, for the second query's plan to depend on, and never to compute. */
List *without_alternatives(List *expressions);

#endif
