/* What choosing synopses needs to know of a table. All of it is read with the caller's rights. */
#ifndef KDE_MEASURE_TABLE_H
#define KDE_MEASURE_TABLE_H

#include "catalog/catalog.h"

/* More combinations than this leave too few bytes for a grid of each by day. */
#define COMFORTABLE_GROUPS 5000

/* In all, over a table's shards. */
#define SAMPLED_SHARD_ROWS 10000

/* Over the table's descendants too. The size of a shard is not known. */
typedef struct TableSize {
    double pages, rows;
    List *leaves; /* the tables that can have rows */
    int shards;   /* those that are foreign */
} TableSize;

typedef struct GroupCount {
    double combinations;
    double share_of_rows;          /* of those that were read; 0 if there were none */
    double mean_bytes, most_bytes; /* of a combination's text */
} GroupCount;

/* With what kde_build does by default. */
Definition *default_definition(void);
TableSize table_size(Oid relid);
int sampled_rows_of_shard(const TableSize *size);
/* The distinct combinations of some columns or expressions: counted, or estimated from a sample. */
GroupCount count_groups(Oid relid, const List *entries, bool every_row);
/* From a sample. The list may be empty. */
double count_combinations(Oid relid, const List *entries);
/* About the least that the definition can be built in: on one table, and on all of a family. */
double fewest_bytes(const Definition *definition, double combinations);
double fewest_bytes_in_all(const TableSize *size, const Definition *definition, double combinations);
/* Sets each Definition's max_bytes. `combinations` has a number for each. A least counts `margin` times. */
void share_bytes(const TableSize *size, const List *definitions, const double *combinations, double margin,
                 double max_bytes);

#endif
