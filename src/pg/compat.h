/* The first include of every file that knows PostgreSQL, and the one place for versions 14 to 18. */
#ifndef KDE_COMPAT_H
#define KDE_COMPAT_H

#include "postgres.h"

#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "commands/explain.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/datetime.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#if PG_VERSION_NUM < 140000
#error "kdeaqp needs PostgreSQL 14 or later"
#endif

#if PG_VERSION_NUM < 150000
#define MarkGUCPrefixReserved EmitWarningsOnPlaceholders
#define CUSTOMPATH_SUPPORT_PROJECTION 0
#define TUPLESORT_RANDOMACCESS true
#endif

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#define owns_relation(relid) object_ownercheck(RelationRelationId, relid, GetUserId())
#define next_sorted_datum(sort, value, is_null) tuplesort_getdatum(sort, true, false, value, is_null, NULL)
#define relation_has_new_file(table) \
    ((table)->rd_createSubid != 0 || (table)->rd_firstRelfilelocatorSubid != 0)
#define grouping_clauses(root) ((root)->processed_groupClause)
#define has_presorted_aggregates(root) ((root)->numOrderedAggs > 0)
#else
#define grouping_clauses(root) ((root)->parse->groupClause)
#define has_presorted_aggregates(root) false
#define relation_has_new_file(table) ((table)->rd_createSubid != 0 || (table)->rd_firstRelfilenodeSubid != 0)
#define owns_relation(relid) pg_class_ownercheck(relid, GetUserId())
#define next_sorted_datum(sort, value, is_null) tuplesort_getdatum(sort, true, value, is_null, NULL)
#endif

#if PG_VERSION_NUM >= 170000
#define IsBackgroundWorker AmBackgroundWorkerProcess()
#endif

/* From version 18 on, a key is marked as one that grouping sets can make NULL. Their input has no such mark.
 */
#if PG_VERSION_NUM >= 180000
#include "rewrite/rewriteManip.h"
#define key_below_grouping(root, key)                                                                        \
    ((root)->group_rtindex > 0 ? remove_nulling_relids(key, bms_make_singleton((root)->group_rtindex), NULL) \
                               : (Node *)(key))
#else
#define key_below_grouping(root, key) ((void)(root), (Node *)(key))
#endif

#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

/*
 * The counters must be read afresh, and a transaction's own view of them left as it was. On 14 they come
 * from a file that the collector writes on request, which can take 10 ms, and only a new request is fresh.
 */
#if PG_VERSION_NUM >= 150000
#define analyse_with_parameters(statement, text, types, count) \
    parse_analyze_varparams(statement, text, types, count, NULL)
#define analyse_with_types(statement, text, types, count) \
    parse_analyze_fixedparams(statement, text, types, count, NULL)
#define forget_collected_statistics() ((void)0)
#define database_reset_starts_unset true
static inline int begin_fresh_statistics(void)
{
    int caching = pgstat_fetch_consistency;

    pgstat_fetch_consistency = PGSTAT_FETCH_CONSISTENCY_NONE;
    return caching;
}
#define end_fresh_statistics(caching) (pgstat_fetch_consistency = (caching))
#else
#define analyse_with_parameters parse_analyze_varparams
#define analyse_with_types(statement, text, types, count) parse_analyze(statement, text, types, count, NULL)
#define forget_collected_statistics() pgstat_clear_snapshot()
#define database_reset_starts_unset false
#define begin_fresh_statistics() 0
#define end_fresh_statistics(caching) ((void)(caching))
#endif

#if PG_VERSION_NUM >= 160000
static inline int abbreviation_type(const char *name, int *offset, pg_tz **zone)
{
    DateTimeErrorExtra extra;
    int type;

    return DecodeTimezoneAbbrev(0, name, &type, offset, zone, &extra) == 0 ? type : DYNTZ;
}
#else
#define abbreviation_type(name, offset, zone) DecodeTimezoneAbbrev(0, name, offset, zone)
#endif

#if PG_VERSION_NUM >= 180000
#include "access/table.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
static inline Expr *virtual_column_expression(Form_pg_attribute attribute)
{
    if (attribute->attgenerated != ATTRIBUTE_GENERATED_VIRTUAL)
        return NULL;
    Relation table = table_open(attribute->attrelid, AccessShareLock);
    Node *expression = build_generation_expression(table, attribute->attnum);
    table_close(table, AccessShareLock);
    return expression_planner((Expr *)expression);
}
#define RUN_ONCE_PARAMETER
#define RUN_ONCE_ARGUMENT(value)
#else
#define virtual_column_expression(attribute) NULL
#define RUN_ONCE_PARAMETER , bool run_once
#define RUN_ONCE_ARGUMENT(value) , value
#endif

/* From version 18 on, an abbreviation is first looked for among those of the session's zone. */
#define ABBREVIATIONS_FOLLOW_SESSION_ZONE (PG_VERSION_NUM >= 180000)

#define KDE_SQL_FUNCTION(name) \
    PG_FUNCTION_INFO_V1(name); \
    Datum name(PG_FUNCTION_ARGS)

#endif
