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

/* The values of pg_type.typlen for types whose length varies. */
#define VARLENA_LENGTH (-1)
#define CSTRING_LENGTH (-2)

/* Names that came with version 15. */
#if PG_VERSION_NUM < 150000
#define MarkGUCPrefixReserved EmitWarningsOnPlaceholders
#define CUSTOMPATH_SUPPORT_PROJECTION 0
#define TUPLESORT_RANDOMACCESS true
#endif

/* From version 16 on, permissions are kept apart from the range table, and Vars know of outer joins. */
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#define owns_extension(oid) object_ownercheck(ExtensionRelationId, oid, GetUserId())
#define owns_relation(relid) object_ownercheck(RelationRelationId, relid, GetUserId())
#define next_sorted_datum(sort, value, is_null) tuplesort_getdatum(sort, true, false, value, is_null, NULL)
#define relation_has_new_file(table) \
    ((table)->rd_createSubid != 0 || (table)->rd_firstRelfilelocatorSubid != 0)
/* A Var lists the outer joins below it that can make it NULL. */
#define nulling_joins_of(var) ((var)->varnullingrels)
#define set_nulling_joins(var, joins) ((var)->varnullingrels = bms_copy(joins))
#define permissions_of_plan(plan) ((plan)->permInfos)
typedef RTEPermissionInfo Permissions;
#define copy_permissions(to, from) ((to)->rteperminfos = copyObject((from)->rteperminfos))
#define path_of_subquery(root, rel, path) create_subqueryscan_path(root, rel, path, true, NIL, NULL)
#define EXPLAIN_ONLY_FLAGS(output) \
    (EXEC_FLAG_EXPLAIN_ONLY | ((output)->generic ? EXEC_FLAG_EXPLAIN_GENERIC : 0))
#else
#define nulling_joins_of(var) ((void)(var), NULL)
#define set_nulling_joins(var, joins) ((void)(var), (void)(joins))
#define permissions_of_plan(plan) ((plan)->rtable)
typedef RangeTblEntry Permissions;
#define copy_permissions(to, from) ((void)0)
#define path_of_subquery(root, rel, path) create_subqueryscan_path(root, rel, path, NIL, NULL)
#define EXPLAIN_ONLY_FLAGS(output) EXEC_FLAG_EXPLAIN_ONLY
#define relation_has_new_file(table) ((table)->rd_createSubid != 0 || (table)->rd_firstRelfilenodeSubid != 0)
#define owns_extension(oid) pg_extension_ownercheck(oid, GetUserId())
#define owns_relation(relid) pg_class_ownercheck(relid, GetUserId())
#define next_sorted_datum(sort, value, is_null) tuplesort_getdatum(sort, true, value, is_null, NULL)
#endif

/* From version 17 on, the planner itself knows which columns are NOT NULL. */
#if PG_VERSION_NUM >= 170000
#define IsBackgroundWorker AmBackgroundWorkerProcess()
#define column_is_not_null(rel, relid, number) ((void)(relid), bms_is_member(number, (rel)->notnullattnums))
#else
#include "access/htup_details.h"
#include "catalog/pg_attribute.h"
#include "utils/syscache.h"
static inline bool attribute_is_not_null(Oid relid, AttrNumber number)
{
    HeapTuple tuple = SearchSysCache2(ATTNUM, ObjectIdGetDatum(relid), Int16GetDatum(number));

    if (!HeapTupleIsValid(tuple))
        return false;
    bool not_null = ((Form_pg_attribute)GETSTRUCT(tuple))->attnotnull;
    ReleaseSysCache(tuple);
    return not_null;
}
#define column_is_not_null(rel, relid, number) attribute_is_not_null(relid, number)
#endif

#if PG_VERSION_NUM >= 170000
#define plan_subquery(root, query) subquery_planner((root)->glob, query, root, false, 0, NULL)
#else
#define plan_subquery(root, query) subquery_planner((root)->glob, query, root, false, 0)
#endif

/*
 * From version 18 on, GROUP BY has a range table entry, and partition prunings are listed with the statement.
 */
#if PG_VERSION_NUM >= 180000
#define is_group_entry(entry) ((entry)->rtekind == RTE_GROUP)
#define group_expressions_of(entry) (&(entry)->groupexprs)
#define copy_group_mark(to, from) ((to)->hasGroupRTE = (from)->hasGroupRTE)
#define forget_prunings(plan) ((plan)->partPruneInfos = NIL)
#define group_entry_index(root) ((root)->group_rtindex)
#else
#define is_group_entry(entry) false
#define group_expressions_of(entry) (&(entry)->functions)
#define copy_group_mark(to, from) ((void)0)
#define forget_prunings(plan) ((void)0)
#define group_entry_index(root) 0
#endif

#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

/* The first finds the types of the parameters, and the second is given them. */
#if PG_VERSION_NUM >= 150000
#define analyse_with_parameters(statement, text, types, count) \
    parse_analyze_varparams(statement, text, types, count, NULL)
#define analyse_with_types(statement, text, types, count) \
    parse_analyze_fixedparams(statement, text, types, count, NULL)
#else
#define analyse_with_parameters parse_analyze_varparams
#define analyse_with_types(statement, text, types, count) parse_analyze(statement, text, types, count, NULL)
#endif

/*
 * The counters must be read afresh, and a transaction's own view of them left as it was. On 14 they come
 * from a file that the collector writes on request, which can take 10 ms, and only a new request is fresh.
 */
#if PG_VERSION_NUM >= 150000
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
#define forget_collected_statistics() pgstat_clear_snapshot()
#define database_reset_starts_unset false
#define begin_fresh_statistics() 0
#define end_fresh_statistics(caching) ((void)(caching))
#endif

/* TZ or DTZ for a fixed offset, DYNTZ for one that has changed, and else it is no abbreviation. */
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

/* What a virtual generated column stands for, or NULL. Those came with version 18. */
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
#else
#define virtual_column_expression(attribute) NULL
#endif

/* Before version 18, ExecutorRun and its hook have one more argument. */
#if PG_VERSION_NUM >= 180000
#define RUN_ONCE_PARAMETER
#define RUN_ONCE_ARGUMENT(value)
#else
#define RUN_ONCE_PARAMETER , bool run_once
#define RUN_ONCE_ARGUMENT(value) , value
#endif

#if PG_VERSION_NUM >= 180000
#define begin_index_scan(table, index, snapshot, keys) index_beginscan(table, index, snapshot, NULL, keys, 0)
#define try_session_lock(tag, mode) LockAcquireExtended(tag, mode, true, true, false, NULL, false)
#else
#define begin_index_scan(table, index, snapshot, keys) index_beginscan(table, index, snapshot, keys, 0)
#define try_session_lock(tag, mode) LockAcquireExtended(tag, mode, true, true, false, NULL)
#endif

/* On version 14 the planner may give any custom scan a target list of its choice. */
#define CUSTOM_SCANS_MUST_PROJECT (PG_VERSION_NUM < 150000)
#define PLANNER_MERGES_SELF_JOINS (PG_VERSION_NUM >= 180000)

/* From version 18 on, an abbreviation is first looked for among those of the session's zone. */
#define ABBREVIATIONS_FOLLOW_SESSION_ZONE (PG_VERSION_NUM >= 180000)

#define KDE_SQL_FUNCTION(name) \
    PG_FUNCTION_INFO_V1(name); \
    Datum name(PG_FUNCTION_ARGS)

#endif
