/* The first include of every file that knows PostgreSQL, and the one place for versions 14 to 18. */
#ifndef KDE_COMPAT_H
#define KDE_COMPAT_H

#include "postgres.h"

#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "commands/explain.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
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
#else
#define grouping_clauses(root) ((root)->parse->groupClause)
#define relation_has_new_file(table) ((table)->rd_createSubid != 0 || (table)->rd_firstRelfilenodeSubid != 0)
#define owns_relation(relid) pg_class_ownercheck(relid, GetUserId())
#define next_sorted_datum(sort, value, is_null) tuplesort_getdatum(sort, true, value, is_null, NULL)
#endif

#if PG_VERSION_NUM >= 170000
#define IsBackgroundWorker AmBackgroundWorkerProcess()
#endif

#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

#define KDE_SQL_FUNCTION(name) \
    PG_FUNCTION_INFO_V1(name); \
    Datum name(PG_FUNCTION_ARGS)

#endif
