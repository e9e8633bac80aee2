/*
 * A block is one SELECT of a statement that the client wrote. Only those may be approximated: a subquery of a
 * policy, a rule or a function may guard what is seen.
 */
#ifndef KDE_BLOCKS_H
#define KDE_BLOCKS_H

#include "pg/compat.h"

#include "nodes/pathnodes.h"

#define NO_BLOCK (-1)
/* The statement's own. */
#define TOP_BLOCK 0

typedef struct Blocks {
    List *queries; /* by number */
    List *ctes;
    bool has_grouping;
    bool has_function; /* in FROM, which the planner may replace by the tables that it reads */
} Blocks;

/* Leaves each subquery's number in it, where copies and the planner keep it. */
Blocks number_blocks(Query *statement);
int block_of_subquery(const Query *subquery);
int block_of_root(const PlannerInfo *root);
/* Whether the block is one whose aggregates can be given as estimates. */
bool can_give_estimates(const Query *block);

#endif
