#include "advisor/column_roles.h"

#include "access/htup_details.h"
#include "executor/spi.h"
#include "utils/typcache.h"

#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/user_table.h"

/* An integer with no more values than this is a code, and not a quantity. */
#define MOST_CODE_VALUES 12
/* The mean bytes of a value. */
#define WIDEST_CATEGORY 64
/* A category with more values than this leaves little room for others beside it. */
#define MOST_SMALL_CATEGORY_VALUES (COMFORTABLE_GROUPS / 5.0)
/* A column with more distinct values than this share of the rows that have one identifies them. */
#define IDENTIFYING_SHARE 0.2
/* An integer that follows the rows' order, and differs in this share of them, numbers them. */
#define NUMBERING_SHARE 0.9
#define ORDERED_CORRELATION 0.98

typedef struct Profile {
    Column *column;
    bool has_statistics;
    double values;      /* distinct ones */
    double share;       /* those, over the rows that have a value */
    double width;       /* the mean bytes of a value */
    double correlation; /* with the order in which the rows are stored */
    bool unique;
    bool refers;    /* it is in a foreign key, or is named like an identifier */
    bool counts_up; /* a sequence fills it */
} Profile;

/* The columns of profile_sql. */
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

static List *read_profiles(Oid relid)
{
    MemoryContext caller = CurrentMemoryContext;
    int nest_level = begin_measuring();
    const char *sql = psprintf(profile_sql, quote_literal_cstr(get_namespace_name(get_rel_namespace(relid))),
                               quote_literal_cstr(get_rel_name(relid)), relid);
    List *profiles = NIL;

    if (SPI_execute(sql, false, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not read the statistics of table %u", relid);

    MemoryContext inner = MemoryContextSwitchTo(caller);
    TableSize size = table_size(relid);
    for (uint64 row = 0; row < SPI_processed; row++) {
        Profile *profile =
            profile_of_row(relid, SPI_tuptable->vals[row], SPI_tuptable->tupdesc, Max(size.rows, 1));
        profiles = lappend(profiles, profile);
    }
    MemoryContextSwitchTo(inner);
    end_measuring(nest_level);
    return profiles;
}

static void analyze_table(Oid relid)
{
    int nest_level = begin_measuring();

    SPI_execute(psprintf("ANALYZE %s", table_sql_name(relid)), false, 0);
    end_measuring(nest_level);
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
    GroupCount count = estimate_groups(relid, list_make1(profile->column->name));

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

static bool numbers_rows(const Profile *profile)
{
    return is_integer_type(profile->column->type) && profile->share > NUMBERING_SHARE &&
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

static bool is_quantity(const Profile *profile)
{
    Oid type = profile->column->type;
    bool is_code = is_integer_type(type) && profile->values <= MOST_CODE_VALUES;

    return is_number_type(type) && !profile->refers && !is_code;
}

static ColumnRole role_of_quantity(const Profile *profile)
{
    if (profile->unique || profile->counts_up || numbers_rows(profile))
        return (ColumnRole){.name = profile->column->name, .role = ROLE_NONE, .objection = "identifies rows"};
    return (ColumnRole){.name = profile->column->name, .role = ROLE_NUMBER};
}

static ColumnRole role_of_category(const Profile *profile)
{
    ColumnRole found = {.name = profile->column->name, .objection = objection_to_category(profile)};

    if (found.objection != NULL)
        found.role = can_be_grouped(profile) ? ROLE_SPARE_CATEGORY : ROLE_NONE;
    else
        found.role = profile->values > MOST_SMALL_CATEGORY_VALUES ? ROLE_LARGE_CATEGORY : ROLE_CATEGORY;
    return found;
}

static ColumnRole role_of(const Profile *profile)
{
    if (is_time_type(profile->column->type))
        return (ColumnRole){.name = profile->column->name, .role = ROLE_TIME};
    return is_quantity(profile) ? role_of_quantity(profile) : role_of_category(profile);
}

/* A sequence is the surest sign of a column that only grows, so it displaces one that is merely in order. */
static char *find_append_key(const List *profiles)
{
    char *key = NULL;
    ListCell *cell;

    foreach (cell, profiles) {
        const Profile *profile = lfirst(cell);
        Oid type = profile->column->type;
        bool is_sequence = profile->counts_up && is_integer_type(type);
        bool is_ordered_time = is_time_type(type) && profile->correlation >= ORDERED_CORRELATION;

        if (is_sequence || (key == NULL && (is_ordered_time || numbers_rows(profile))))
            key = profile->column->name;
    }
    return key;
}

/* Makes up for missing statistics, by ANALYZE or from a sample. NIL if the table has no rows. */
static List *gather_profiles(Oid relid, const TableSize *size)
{
    List *profiles = read_profiles(relid);
    bool has_rows = false;
    ListCell *cell;

    /* ANALYZE would pull every row of a shard. */
    if (lacks_statistics(profiles) && size->shards == 0) {
        analyze_table(relid);
        profiles = read_profiles(relid);
    }

    foreach (cell, profiles) {
        Profile *profile = lfirst(cell);
        if (!profile->has_statistics && is_category_type(profile->column->type))
            profile_from_sample(relid, profile);
        if (profile->has_statistics)
            has_rows = true;
    }
    return has_rows ? profiles : NIL;
}

TableRoles find_roles_of_columns(Oid relid, const TableSize *size)
{
    List *profiles = gather_profiles(relid, size);
    TableRoles roles = {0};
    ListCell *cell;

    list_sort(profiles, by_values);
    foreach (cell, profiles) {
        ColumnRole *role = palloc(sizeof(ColumnRole));
        *role = role_of(lfirst(cell));
        roles.columns = lappend(roles.columns, role);
    }
    roles.append_key = find_append_key(profiles);
    return roles;
}
