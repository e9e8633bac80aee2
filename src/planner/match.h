/* Recognises an aggregation that synopses can answer. The planner and the executor both run this. */
#ifndef KDE_MATCH_H
#define KDE_MATCH_H

#include "query/lookup.h"

/* The query as the plan keeps it; packed, it is a plain node tree. */
typedef struct Aggregation {
    Oid relid;
    Index varno;
    bool pruned; /* `leaves` lists the tables to use */
    List *leaves, *clauses, *group_keys, *sort_operators, *aggregates;
} Aggregation;

List *aggregation_pack(const Aggregation *aggregation);
Aggregation aggregation_unpack(const List *packed);

typedef struct MatchedAggregate {
    Output output;
    Oid result_type;
    NullableDatum *fractions; /* of a quantile */
    bool many_fractions;
} MatchedAggregate;

typedef struct Match {
    Matcher matcher;
    Lookup lookup; /* with one output for each aggregate */
    List *aggregates;
    bool has_plain;
} Match;

bool is_approx_aggregate(const Aggref *aggregate);
/* Returns NULL, or what stands in the way. `aggregation` must outlive the match. */
const char *match_aggregation(const Aggregation *aggregation, Match *match);

#endif
