#include "tracking/log_limit.h"

#include "access/table.h"
#include "storage/bufmgr.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/rel.h"

#include "backend/random.h"
#include "tracking/change_log.h"

/* The log may hold this share of the table's rows, or else the fewest. */
#define LOGGED_SHARE 0.5
#define FEWEST_IMAGES_ALLOWED 100000
/* For a table that has not been analyzed. */
#define GUESSED_ROWS_A_PAGE 40
/* The log is weighed about so many times while it fills, so it ends about a sixteenth past its limit. */
#define WEIGHINGS 16
#define FIRST_TABLES 16

/* What this connection knows of a table's gap. Whoever logs or deletes one invalidates the table. */
typedef struct GapEntry {
    Oid relid;
    bool known, has_gap;
} GapEntry;

static HTAB *gaps;
static bool has_logged_gap;

static double limit_for_rows(double rows)
{
    return KDE_CLAMP(LOGGED_SHARE * rows, FEWEST_IMAGES_ALLOWED, MOST_LOGGED_IMAGES);
}

double log_limit(Relation table)
{
    return limit_for_rows(table->rd_rel->reltuples);
}

/* Finding a table's size takes a system call, which is too slow for every statement. */
static double limit_by_size(Oid relid, double limit)
{
    Relation table = table_open(relid, NoLock);

    if (table->rd_rel->reltuples <= 0)
        limit = limit_for_rows(GUESSED_ROWS_A_PAGE * (double)RelationGetNumberOfBlocks(table));
    table_close(table, NoLock);
    return limit;
}

/*
 * Connections share no count, and many are too short to keep one. So each batch has the log weighed with a
 * probability that follows its own weight, which comes to the same however the writes are spread.
 */
bool log_turns_out_full(Oid relid, double batch_weight, double limit)
{
    static uint64 draws;

    if (uniform_at(random_at((uint64)MyStartTimestamp, MyProcPid), draws++) * limit >
        WEIGHINGS * batch_weight)
        return false;
    return log_outweighs(relid, limit_by_size(relid, limit) - batch_weight);
}

static void forget_gap(Datum unused, Oid relid)
{
    HASH_SEQ_STATUS scan;

    if (OidIsValid(relid)) {
        GapEntry *entry = hash_search(gaps, &relid, HASH_FIND, NULL);

        if (entry != NULL)
            entry->known = false;
        return;
    }
    hash_seq_init(&scan, gaps);
    for (GapEntry *entry = hash_seq_search(&scan); entry != NULL; entry = hash_seq_search(&scan))
        entry->known = false;
}

static GapEntry *gap_entry(Oid relid)
{
    bool found;

    if (gaps == NULL) {
        HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(GapEntry)};

        gaps = hash_create("kdeaqp gaps", FIRST_TABLES, &control, HASH_ELEM | HASH_BLOBS);
        CacheRegisterRelcacheCallback(forget_gap, (Datum)0);
    }

    GapEntry *entry = hash_search(gaps, &relid, HASH_ENTER, &found);
    if (!found)
        *entry = (GapEntry){.relid = relid};
    return entry;
}

bool logging_has_stopped(Oid relid)
{
    GapEntry *entry = gap_entry(relid);

    if (!entry->known) {
        /* Before the search, which can bring an invalidation, or fail. To go on logging is always right. */
        *entry = (GapEntry){.relid = relid, .known = true};
        entry->has_gap = log_has_gap(relid);
    }
    return entry->has_gap;
}

void stop_logging(Oid relid)
{
    has_logged_gap = true;
    log_gap(relid);
    *gap_entry(relid) = (GapEntry){.relid = relid, .known = true, .has_gap = true};
}

void forget_own_gaps(void)
{
    if (has_logged_gap && gaps != NULL)
        forget_gap((Datum)0, InvalidOid);
}
