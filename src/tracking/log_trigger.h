/*
 * The row trigger that logs a table's changes, as the system catalogs have it. It is internal, so dumps leave
 * it out and DISABLE TRIGGER USER leaves it alone. Each partition has its own, which DETACH therefore keeps.
 */
#ifndef KDE_LOG_TRIGGER_H
#define KDE_LOG_TRIGGER_H

#include "pg/compat.h"

#include "nodes/bitmapset.h"
#include "utils/relcache.h"
#include "utils/reltrigger.h"

/*
 * One version of a row of pg_trigger. Whoever disables the trigger, even for a moment, makes one with another
 * xmin, since we make ours as a transaction ends, or in a subtransaction for the purpose.
 */
typedef struct TriggerVersion {
    Oid oid;
    TransactionId xmin;
} TriggerVersion;

/* NULL if the table has none. It lasts until the table's relcache entry is next rebuilt. */
const Trigger *find_log_trigger(Relation table);
/* The numbers of the columns that it logs. */
Bitmapset *columns_of_trigger(const Trigger *trigger);
/* Whether the active snapshot sees just this version. */
bool trigger_is_untouched(TriggerVersion version);
List *tables_with_log_trigger(void);

/* In place of any that the table has. Its writers must be locked out, and the transaction about to end. */
TriggerVersion create_log_trigger(Relation table, const Bitmapset *columns);
/* Writers may go on with the trigger as they have read it, so the next two keep only ALTER TABLE out. */
void drop_log_trigger(Relation table);
/*
 * To some of its columns. False, with nothing done, if that would have to wait, or the trigger is no longer
 * of this version.
 */
bool narrow_log_trigger(Relation table, const Bitmapset *columns, TriggerVersion *version);

#endif
