#include "functions/automatic.h"

#include <math.h>

#include "access/htup_details.h"
#include "executor/spi.h"
#include "utils/typcache.h"

#include "functions/profile.h"
#include "pg/group_text.h"
#include "pg/keys.h"

#define MOST_TIME_AXES 3
#define MOST_NUMBER_AXES 9
#define MOST_GROUP_SETS 3
#define MOST_SET_COLUMNS 6
/* An integer with no more values than this is a code, and not a quantity. */
#define MOST_CODE_VALUES 12
#define MOST_CATEGORY_VALUES 50000
#define WIDEST_CATEGORY 64
/* A column with more distinct values than this share of the rows identifies them. */
#define IDENTIFYING_SHARE 0.2
#define ORDERED_CORRELATION 0.98
/* A category with many values is paired only with others that multiply its groups by less than this. */
#define MOST_COMPANION_GROWTH 3

typedef struct Profile {
    Column *column;
    double values, share, width, correlation;
    bool unique, refers, counts_up;
} Profile;

/* The estimate of distinct values is negative when it is a share of the rows. */
static const char profile_sql[] =
    "SELECT a.attnum, (CASE WHEN s.n_distinct < 0 THEN -s.n_distinct * greatest(c.reltuples, 1) ELSE "
    "s.n_distinct END)::float8, "
    "       (CASE WHEN s.n_distinct < 0 THEN -s.n_distinct ELSE s.n_distinct / greatest(c.reltuples, 1) "
    "END)::float8, "
    "       s.avg_width::float8, coalesce(s.correlation, 0)::float8, "
    "       EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND i.indnkeyatts = 1 "
    "AND i.indkey[0] = a.attnum), "
    "       a.attname ~* '(^|_)(id|key|code)$' OR a.attname ~ '[a-z]Id$' "
    "           OR EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'f' AND "
    "a.attnum = ANY (k.conkey)), "
    "       a.attidentity <> '' OR pg_get_serial_sequence(c.oid::regclass::text, a.attname) IS NOT NULL "
    "FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON a.attrelid = c.oid "
    "JOIN LATERAL (SELECT * FROM pg_stats s WHERE s.schemaname = n.nspname AND s.tablename = c.relname AND "
    "s.attname = a.attname "
    "              ORDER BY s.inherited DESC LIMIT 1) s ON true "
    "WHERE c.oid = %u AND a.attnum > 0 AND NOT a.attisdropped ORDER BY 2, 1";

/* Of the columns that the caller may read, those with the fewest values first. */
static List *read_profiles(Oid relid)
{
    MemoryContext caller = CurrentMemoryContext;
    int nest_level = NewGUCNestLevel();
    List *profiles = NIL;
    Datum values[8];
    bool nulls[8];

    fix_text_settings();
    SPI_connect();
    for (int round = 0; round == 0 || (round == 1 && SPI_processed == 0); round++) {
        if (round == 1)
            SPI_execute(psprintf("ANALYZE %s", table_sql_name(relid)), false, 0);
        if (SPI_execute(psprintf(profile_sql, relid), false, 0) != SPI_OK_SELECT)
            elog(ERROR, "could not read the statistics of table %u", relid);
    }
    MemoryContext inner = MemoryContextSwitchTo(caller);
    for (uint64 row = 0; row < SPI_processed; row++) {
        Profile *profile = palloc(sizeof(Profile));
        heap_deform_tuple(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, values, nulls);
        *profile = (Profile){column_by_number(relid, DatumGetInt16(values[0])),
                             DatumGetFloat8(values[1]),
                             DatumGetFloat8(values[2]),
                             DatumGetFloat8(values[3]),
                             DatumGetFloat8(values[4]),
                             DatumGetBool(values[5]),
                             DatumGetBool(values[6]),
                             DatumGetBool(values[7])};
        profiles = lappend(profiles, profile);
    }
    MemoryContextSwitchTo(inner);
    SPI_finish();
    AtEOXact_GUC(false, nest_level);
    return profiles;
}

typedef struct Roles {
    List *times, *numbers, *categories; /* names */
    List *many_valued;                  /* categories too */
    char *append_key;
} Roles;

static void assign_role(Roles *roles, const Profile *profile)
{
    Oid type = profile->column->type;
    char *name = profile->column->name;
    bool integer = type == INT2OID || type == INT4OID || type == INT8OID,
         ordered = profile->correlation >= ORDERED_CORRELATION;
    bool identifies =
        profile->unique || (profile->share > IDENTIFYING_SHARE && profile->values > MOST_CODE_VALUES);

    if ((profile->counts_up && integer) ||
        (roles->append_key == NULL && ordered && (is_time_type(type) || (integer && profile->share > 0.9))))
        roles->append_key = name;
    if (is_time_type(type))
        roles->times = lappend(roles->times, name);
    else if (is_number_type(type) && !profile->refers && !(integer && profile->values <= MOST_CODE_VALUES)) {
        if (!profile->unique && !profile->counts_up && !(integer && profile->share > 0.9 && ordered))
            roles->numbers = lappend(roles->numbers, name);
    } else if (!identifies && profile->values <= MOST_CATEGORY_VALUES && profile->width <= WIDEST_CATEGORY &&
               !text_can_break(type) && !OidIsValid(get_element_type(type)) && type != JSONBOID &&
               OidIsValid(lookup_type_cache(type, TYPECACHE_LT_OPR)->lt_opr)) {
        List **list = profile->values > COMFORTABLE_GROUPS / 5.0 ? &roles->many_valued : &roles->categories;
        *list = lappend(*list, name);
    }
}

/* Takes from the categories those that fit beside `set`, in order. */
static List *fill_set(Oid relid, List *set, List **categories, double most, double *combinations)
{
    List *rest = NIL;
    ListCell *cell;

    *combinations = count_combinations(relid, set);
    foreach (cell, *categories) {
        List *larger = lappend(list_copy(set), lfirst(cell));
        double count = list_length(set) < MOST_SET_COLUMNS ? count_combinations(relid, larger) : HUGE_VAL;
        if (count <= most || set == NIL) {
            set = larger;
            *combinations = count;
        } else {
            rest = lappend(rest, lfirst(cell));
        }
    }
    *categories = rest;
    return set;
}

List *choose_recipes(Oid relid, int64 max_bytes)
{
    double combinations[2 * MOST_GROUP_SETS], least = 0;
    List *recipes = NIL;
    Roles roles = {0};
    ListCell *cell;

    require_access(relid, NIL);
    List *profiles = read_profiles(relid);
    foreach (cell, profiles)
        assign_role(&roles, lfirst(cell));
    List *axes = list_concat(list_truncate(roles.times, MOST_TIME_AXES),
                             list_truncate(list_copy(roles.numbers), MOST_NUMBER_AXES));
    List *left = list_copy(roles.categories);
    for (int set = 0; set < MOST_GROUP_SETS && (left != NIL || (set == 0 && axes != NIL)); set++) {
        Recipe *recipe = default_recipe();
        recipe->columns = axes;
        recipe->measures = list_truncate(list_copy_tail(roles.numbers, MOST_NUMBER_AXES), MAX_MEASURES);
        recipe->group_by =
            fill_set(relid, NIL, &left, COMFORTABLE_GROUPS, &combinations[list_length(recipes)]);
        least += fewest_bytes(recipe, combinations[list_length(recipes)]);
        recipes = recipes == NIL || least < (double)max_bytes / 2 ? lappend(recipes, recipe) : recipes;
    }
    roles.many_valued = list_truncate(roles.many_valued, MOST_GROUP_SETS);
    foreach (cell, roles.many_valued) {
        Recipe *recipe = default_recipe();
        double *count = &combinations[list_length(recipes)];
        left = list_copy(roles.categories);
        recipe->measures = list_truncate(list_copy(roles.numbers), MAX_MEASURES);
        recipe->group_by =
            fill_set(relid, list_make1(lfirst(cell)), &left,
                     Min(MOST_COMPANION_GROWTH * count_combinations(relid, list_make1(lfirst(cell))),
                         MOST_CATEGORY_VALUES),
                     count);
        least += fewest_bytes(recipe, *count);
        recipes = recipes == NIL || least < (double)max_bytes / 2 ? lappend(recipes, recipe) : recipes;
    }
    if (recipes == NIL)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("table %s has no rows yet, or no time, number or category column", table_label(relid)),
                errhint("Name the columns, as in kde_build(%s, 'column').",
                        quote_literal_cstr(table_label(relid))));
    foreach (cell, recipes)
        ((Recipe *)lfirst(cell))->append_key = roles.append_key;
    share_bytes(relid, recipes, combinations, (double)max_bytes);
    return recipes;
}
