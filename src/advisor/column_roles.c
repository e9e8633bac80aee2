#include "advisor/column_roles.h"

#include "access/htup_details.h"
#include "executor/spi.h"
#include "utils/typcache.h"

#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/settings.h"
#include "pg/user_table.h"

/* An integer with no more values than this is a code, and not a quantity. */
#define MOST_CODE_VALUES 12
#define WIDEST_CATEGORY 64
/* A column with more distinct values than this share of the rows that have one identifies them. */
#define IDENTIFYING_SHARE 0.2
/* An integer that follows the rows' order, and differs in this share of them, numbers them. */
#define NUMBERING_SHARE 0.9
#define ORDERED_CORRELATION 0.98

typedef struct Profile {
    Column *column;
    bool has_statistics;
    double values, share, width, correlation;
    bool unique, refers, counts_up;
} Profile;

typedef enum {
    AT_NUMBER,
    AT_DISTINCT, /* negative when it is a share of the rows */
    AT_NULL_SHARE,
    AT_WIDTH,
    AT_CORRELATION,
    AT_UNIQUE,
    AT_REFERS,
    AT_COUNTS_UP,
    PROFILE_FIELDS
} ProfileField;

/*
 * An index shows a column unique only if it is valid and covers every row, as a parent's own does not. The
 * statistics are read once and by name, since a join on names can scan those of every table for each column.
 */
static const char profile_sql[] =
    "WITH s AS MATERIALIZED (SELECT * FROM pg_stats WHERE schemaname = %s AND tablename = %s) "
    "SELECT a.attnum, s.n_distinct::float8, s.null_frac::float8, s.avg_width::float8, "
    "  coalesce(s.correlation, 0)::float8, "
    "  (c.relkind = 'p' OR NOT family.has_children) AND EXISTS ("
    "    SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid "
    "    AND i.indpred IS NULL AND i.indnkeyatts = 1 AND i.indkey[0] = a.attnum), "
    "  a.attname ~* '(^|_)(id|key|code)$' OR a.attname ~ '[a-z]Id$' OR EXISTS ("
    "    SELECT FROM pg_constraint k "
    "    WHERE k.conrelid = c.oid AND k.contype = 'f' AND a.attnum = ANY (k.conkey)), "
    "  a.attidentity <> '' OR pg_get_serial_sequence(c.oid::regclass::text, a.attname) IS NOT NULL "
    "FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid "
    "CROSS JOIN LATERAL (SELECT EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)) "
    "  family (has_children) "
    "LEFT JOIN s ON s.attname = a.attname AND s.inherited = family.has_children "
    "WHERE c.oid = %u AND a.attnum > 0 AND NOT a.attisdropped "
    "  AND has_column_privilege(c.oid, a.attnum, 'SELECT') "
    "ORDER BY 1";

static Profile *profile_of_row(Oid relid, HeapTuple tuple, TupleDesc description, double rows)
{
    Profile *profile = palloc(sizeof(Profile));
    Datum values[PROFILE_FIELDS];
    bool nulls[PROFILE_FIELDS];

    heap_deform_tuple(tuple, description, values, nulls);
    *profile = (Profile){.column = column_by_number(relid, DatumGetInt16(values[AT_NUMBER])),
                         .has_statistics = !nulls[AT_DISTINCT],
                         .correlation = DatumGetFloat8(values[AT_CORRELATION]),
                         .unique = DatumGetBool(values[AT_UNIQUE]),
                         .refers = DatumGetBool(values[AT_REFERS]),
                         .counts_up = DatumGetBool(values[AT_COUNTS_UP])};
    if (profile->has_statistics) {
        double distinct = DatumGetFloat8(values[AT_DISTINCT]);
        profile->values = distinct < 0 ? -distinct * rows : distinct;
        profile->share = profile->values / Max(rows * (1 - DatumGetFloat8(values[AT_NULL_SHARE])), 1);
        profile->width = DatumGetFloat8(values[AT_WIDTH]);
    }
    return profile;
}

static List *read_profiles(Oid relid, bool analyze_first)
{
    MemoryContext caller = CurrentMemoryContext;
    int nest_level = NewGUCNestLevel();
    List *profiles = NIL;

    fix_text_settings();
    set_scoped("jit", "off");
    SPI_connect();
    if (analyze_first)
        SPI_execute(psprintf("ANALYZE %s", table_sql_name(relid)), false, 0);
    const char *sql = psprintf(profile_sql, quote_literal_cstr(get_namespace_name(get_rel_namespace(relid))),
                               quote_literal_cstr(get_rel_name(relid)), relid);
    if (SPI_execute(sql, false, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not read the statistics of table %u", relid);
    MemoryContext inner = MemoryContextSwitchTo(caller);
    double rows = Max(table_size(relid).rows, 1);
    for (uint64 row = 0; row < SPI_processed; row++)
        profiles =
            lappend(profiles, profile_of_row(relid, SPI_tuptable->vals[row], SPI_tuptable->tupdesc, rows));
    MemoryContextSwitchTo(inner);
    SPI_finish();
    AtEOXact_GUC(false, nest_level);
    return profiles;
}

static bool lacks_statistics(const List *profiles)
{
    ListCell *cell;

    foreach (cell, profiles)
        if (!((const Profile *)lfirst(cell))->has_statistics)
            return true;
    return false;
}

static bool is_category_type(Oid type)
{
    return !text_can_break(type) && why_text_is_unsure(type) == NULL && !OidIsValid(get_element_type(type)) &&
           type != JSONBOID && OidIsValid(lookup_type_cache(type, TYPECACHE_LT_OPR)->lt_opr);
}

static void profile_from_sample(Oid relid, Profile *profile)
{
    GroupCount count = count_groups(relid, list_make1(profile->column->name), false);

    profile->has_statistics = count.share_of_rows > 0;
    profile->values = count.combinations;
    profile->share = count.share_of_rows;
    profile->width = count.mean_bytes;
}

static int by_values(const ListCell *a, const ListCell *b)
{
    const Profile *one = lfirst(a), *other = lfirst(b);

    if (one->values != other->values)
        return one->values < other->values ? -1 : 1;
    return one->column->number - other->column->number;
}

static bool is_integer(Oid type)
{
    return type == INT2OID || type == INT4OID || type == INT8OID;
}

static bool numbers_rows(const Profile *profile)
{
    return is_integer(profile->column->type) && profile->share > NUMBERING_SHARE &&
           profile->correlation >= ORDERED_CORRELATION;
}

static const char *objection_to_category(const Profile *profile)
{
    if (!is_category_type(profile->column->type))
        return psprintf("of type %s", format_type_be(profile->column->type));
    if (profile->unique || (profile->share > IDENTIFYING_SHARE && profile->values > MOST_CODE_VALUES))
        return "identifies rows";
    if (profile->values > MOST_CATEGORY_VALUES)
        return "too many values";
    return profile->width > WIDEST_CATEGORY ? "long values" : NULL;
}

static bool can_be_grouped(const Profile *profile)
{
    return is_category_type(profile->column->type) && !profile->unique && profile->share <= NUMBERING_SHARE &&
           profile->values <= MOST_CATEGORY_VALUES;
}

static ColumnRole role_of(const Profile *profile)
{
    Oid type = profile->column->type;
    ColumnRole found = {.name = profile->column->name};

    if (is_time_type(type)) {
        found.role = ROLE_TIME;
    } else if (is_number_type(type) && !profile->refers &&
               !(is_integer(type) && profile->values <= MOST_CODE_VALUES)) {
        found.role = ROLE_NUMBER;
        if (profile->unique || profile->counts_up || numbers_rows(profile))
            found.objection = "identifies rows";
    } else {
        found.role = profile->values > COMFORTABLE_GROUPS / 5.0 ? ROLE_LARGE_CATEGORY : ROLE_CATEGORY;
        found.objection = objection_to_category(profile);
    }
    if (found.objection != NULL)
        found.role = found.role != ROLE_NUMBER && can_be_grouped(profile) ? ROLE_SPARE_CATEGORY : ROLE_NONE;
    return found;
}

/* A sequence is the surest sign of a column that only grows. */
static char *find_append_key(const List *profiles)
{
    char *key = NULL;
    ListCell *cell;

    foreach (cell, profiles) {
        const Profile *profile = lfirst(cell);
        bool is_ordered_time =
            is_time_type(profile->column->type) && profile->correlation >= ORDERED_CORRELATION;
        if ((profile->counts_up && is_integer(profile->column->type)) ||
            (key == NULL && (is_ordered_time || numbers_rows(profile))))
            key = profile->column->name;
    }
    return key;
}

TableRoles find_roles_of_columns(Oid relid, const TableSize *size)
{
    List *profiles = read_profiles(relid, false);
    TableRoles roles = {NIL, NULL};
    bool has_rows = false;
    ListCell *cell;

    /* ANALYZE would pull every row of a shard. */
    if (lacks_statistics(profiles) && size->shards == 0)
        profiles = read_profiles(relid, true);
    foreach (cell, profiles) {
        Profile *profile = lfirst(cell);
        if (!profile->has_statistics && is_category_type(profile->column->type))
            profile_from_sample(relid, profile);
        has_rows |= profile->has_statistics;
    }
    if (!has_rows)
        return roles;
    list_sort(profiles, by_values);
    foreach (cell, profiles) {
        ColumnRole *role = palloc(sizeof(ColumnRole));
        *role = role_of(lfirst(cell));
        roles.columns = lappend(roles.columns, role);
    }
    roles.append_key = find_append_key(profiles);
    return roles;
}
