/* Measures a table's size and its groups. Its rows are read with the caller's rights. */
#ifndef KDE_MEASURE_TABLE_H
#define KDE_MEASURE_TABLE_H

#include "pg/column.h"

/* More combinations than this leave too few bytes for a grid of each by day. */
#define COMFORTABLE_GROUPS 5000

/* Over the table's descendants too. The size of a shard is not known. */
typedef struct TableSize {
    double pages, rows;
    List *leaves; /* the tables that can have rows */
    int shards;   /* those that are foreign */
} TableSize;

typedef struct GroupCount {
    double combinations;
    double share_of_rows;          /* the combinations seen, over the rows read; 0 if there were none */
    double mean_bytes, most_bytes; /* of a combination's text */
} GroupCount;

/* Locks the table and its descendants as a SELECT does. */
TableSize table_size(Oid relid);
/* How many of each shard's first rows go into a sample. The table must have shards. */
int sampled_rows_of_shard(const TableSize *size);

/* The distinct combinations of some columns or expressions, counted over every row. */
GroupCount count_groups(Oid relid, const List *names);
/* The same, estimated from a sample. */
GroupCount estimate_groups(Oid relid, const List *names);
/* Only their number, for a list that may be empty. */
double estimate_combinations(Oid relid, const List *names);

/* Connects to SPI under the fixed text settings, with no JIT. Returns the nest level that the end takes. */
int begin_measuring(void);
void end_measuring(int nest_level);

#endif
