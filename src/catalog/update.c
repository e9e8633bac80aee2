/* The step of ALTER EXTENSION UPDATE that SQL cannot take. Its function exists only while the script runs. */
#include "catalog/catalog.h"

static void renew_signatures(StoredSynopsis *stored)
{
    Segment *last = last_segment(stored);
    int count = list_length(stored->inputs);
    List *columns = stamp_columns(last->stamp, count, stored->relid);

    if (columns == NIL)
        return;
    Stamp *renewed = stamp_with_columns(last->stamp, columns);
    if (memcmp(renewed, last->stamp, STAMP_BYTES(count)) == 0)
        return;
    last->stamp = renewed;
    catalog_update(stored);
}

/* The script has locked the catalog, so no other transaction is writing to it. */
KDE_SQL_FUNCTION(kde_renew_signatures)
{
    List *synopses = catalog_read(InvalidOid, NULL);
    ListCell *cell;

    foreach (cell, synopses)
        renew_signatures(lfirst(cell));
    PG_RETURN_VOID();
}
