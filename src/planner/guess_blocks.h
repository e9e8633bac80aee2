/* Guesses, before a statement is planned, which of its blocks a synopsis will serve. */
#ifndef KDE_GUESS_BLOCKS_H
#define KDE_GUESS_BLOCKS_H

#include "planner/blocks.h"

/* Whether the table, or a part of it, has a synopsis or has had one that a refresh would bring back. */
bool has_any_synopsis(Oid relid);
/*
 * The blocks that look as if a synopsis would serve them. A wrong guess costs only another planning. Sets
 * `*any_synopsis` if some block reads a table that has one.
 */
Bitmapset *guess_served_blocks(const Blocks *blocks, bool *any_synopsis);

#endif
