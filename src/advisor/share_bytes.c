#include "advisor/share_bytes.h"

#include <math.h>

#include "pg/sql_arguments.h"

/* Rough allowances, not derived from the stored format. The build finds out if they were too small. */
#define BYTES_A_COMBINATION 4
#define BYTES_A_GROUP_VALUE 8.0
#define BYTES_A_TOTAL 16.0
#define COMBINATION_MARGIN 2
#define BYTES_A_SYNOPSIS_OR_AXIS 4000.0

/* Added to the axes and the groups in a weight, so that none is zero and a few groups count as one does. */
#define WEIGHT_OF_NO_AXES 0.05
#define WEIGHT_OF_NO_GROUPS 100

/* However much is allowed, a synopsis gets no more spare bytes than the larger of these two. */
#define MOST_SHARE_OF_TABLE 0.4
#define ALWAYS_AFFORDABLE_BYTES 1500000 /* for each leaf */

double fewest_bytes(const Definition *definition, double combinations)
{
    int axes = list_length(definition->columns);
    int totals = axes + list_length(definition->measures);
    double combination_bytes = BYTES_A_COMBINATION + BYTES_A_GROUP_VALUE * list_length(definition->group_by) +
                               BYTES_A_TOTAL * totals;

    return COMBINATION_MARGIN * combinations * combination_bytes + BYTES_A_SYNOPSIS_OR_AXIS * (1 + axes);
}

/* Each leaf has a synopsis of its own, with every combination, but with no more of them than it has rows. */
double fewest_bytes_in_all(const TableSize *size, const Definition *definition, double combinations)
{
    int leaves = Max(list_length(size->leaves), 1);
    double rows_of_leaf = size->shards > 0 ? HUGE_VAL : size->rows / leaves;

    return leaves * fewest_bytes(definition, Min(combinations, Max(rows_of_leaf, 1)));
}

/* Spare bytes go by a synopsis's axes and by the root of its groups. One with no axes needs almost none. */
static double weight_of(const Definition *definition, double combinations)
{
    return (list_length(definition->columns) + WEIGHT_OF_NO_AXES) *
           sqrt(Min(combinations, COMFORTABLE_GROUPS) + WEIGHT_OF_NO_GROUPS);
}

static double most_spare_bytes(const TableSize *size)
{
    int leaves = Max(list_length(size->leaves), 1);

    return Max(MOST_SHARE_OF_TABLE * size->pages * BLCKSZ, (double)ALWAYS_AFFORDABLE_BYTES * leaves);
}

void share_bytes(const TableSize *size, const List *definitions, const double *combinations, double margin,
                 double max_bytes)
{
    double all_least = 0, all_weights = 0;

    for (int i = 0; i < list_length(definitions); i++) {
        const Definition *definition = list_nth(definitions, i);
        all_least += margin * fewest_bytes_in_all(size, definition, combinations[i]);
        all_weights += weight_of(definition, combinations[i]);
    }

    for (int i = 0; i < list_length(definitions); i++) {
        Definition *definition = list_nth(definitions, i);
        double least = margin * fewest_bytes_in_all(size, definition, combinations[i]);
        double bytes;

        if (all_least > max_bytes) {
            bytes = least * max_bytes / all_least;
        } else {
            double spare = (max_bytes - all_least) * weight_of(definition, combinations[i]) / all_weights;
            bytes = least + Min(spare, most_spare_bytes(size));
        }
        definition->max_bytes = (int64)Max(bytes, FEWEST_MAX_BYTES);
    }
}
