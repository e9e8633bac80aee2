/*
 * Keeps a table's log from growing without limit. Past the size at which it is better to read the table, a
 * writer logs a gap, and from then on nobody logs anything until tracking is started again.
 */
#ifndef KDE_LOG_LIMIT_H
#define KDE_LOG_LIMIT_H

#include "pg/compat.h"

#include "utils/relcache.h"

/* Of any table. docs/operations.md states it for users. */
#define MOST_LOGGED_IMAGES 4000000

/* In the weight of batches. */
double log_limit(Relation table);
/* Call it for each batch that is about to be logged. Most calls do not look, and give false. */
bool log_turns_out_full(Oid relid, double batch_weight, double limit);

/* For a writer, whose lock on the table keeps tracking from being started again. */
bool logging_has_stopped(Oid relid);
void stop_logging(Oid relid);
/* Call it when a transaction or a subtransaction is rolled back, and any gap of its own with it. */
void forget_own_gaps(void);

#endif
