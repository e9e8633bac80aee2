/*
 * Chooses the synopses of a table from the roles of its columns, with no queries to go by. The main ones
 * share their axes, and each groups by a set of small categories. A large category gets totals alone.
 */
#ifndef KDE_CHOOSE_SYNOPSES_H
#define KDE_CHOOSE_SYNOPSES_H

#include "advisor/column_roles.h"
#include "catalog/catalog.h"

/* Of main synopses; and as many again for large categories. */
#define MOST_GROUP_SETS 3

typedef struct SynopsisChoice {
    Oid relid;
    TableSize size;
    TableRoles roles;
    double max_bytes;
    bool soft_limit; /* the user did not set max_bytes */
    double margin;   /* on the estimates of bytes */
    /* Set by choose_synopses: */
    List *definitions;
    double combinations[2 * MOST_GROUP_SETS]; /* of each definition's groups */
    double room;                              /* that further definitions may need */
} SynopsisChoice;

/* Replaces any earlier definitions, and gives each its max_bytes. An error if no column is of use. */
void choose_synopses(SynopsisChoice *choice);
/* Whether there was no room even for the least that is ever chosen. */
bool is_last_resort(const SynopsisChoice *choice);
/* A NOTICE of what was chosen, and of why each other column was left out. */
void announce_choice(const SynopsisChoice *choice);

#endif
