#include "maintenance/budget.h"

#include <math.h>

#include "synopsis/common/sample.h"

/* The shares and limits in this file are empirical. */
#define SAMPLE_ROWS_PER_POINT 4
#define LARGE_SAMPLE_ROWS 1048576
#define MOST_TREE_GROUPS 10000
#define PAIR_BYTES_A_VALUE 3
#define GUESSED_ROW_BYTES 60

/* With no max_bytes, the grids and pairs take a share of the table's bytes, and the pairs half of that. */
#define GRID_SHARE_OF_TABLE 0.05
#define MOST_GRID_BYTES 4000000
#define MOST_UNGROUPED_GRID_BYTES 440000
#define PAIR_SHARE_OF_TABLE 0.025
#define MOST_PAIR_BYTES (MOST_GRID_BYTES / 2.0)

/* Under max_bytes, the tree and the pairs have shares of it, and the grids take the rest. */
#define TREE_SHARE_OF_BYTES 0.3
#define PAIR_SHARE_OF_BYTES 0.15
#define APPEND_HEADROOM 0.1 /* for what is appended or folded in */
/* A limit that the user did not set leaves no headroom, and is passed by this share instead. */
#define SOFT_LIMIT_EXCESS 0.25
#define DIRECTORY_BYTES 2000
#define MOST_DIRECTORY_SHARE 0.25

/* Measured on 1 to 16 columns, and rounded up. */
#define TREE_BYTES_A_VALUE 6
#define TREE_BYTES_A_GROUP_AXIS 24
#define SAMPLE_BYTES_A_ROW 64
#define SAMPLE_BYTES_A_VALUE 44
#define BUILD_BYTES_A_POINT_VALUE 30

/* Memory settings are in kilobytes. */
#define KILOBYTE 1024
#define MEGABYTE (1 << 20)
/* Whatever maintenance_work_mem says, so that every build with default options can run. */
#define MEMORY_ALWAYS_ALLOWED (256.0 * MEGABYTE)
#define FEWEST_GRID_COUNTS_KILOBYTES 16384
/* Sharing a scan makes no synopsis coarser until there are more than so many. */
#define SYNOPSES_WITH_FULL_MEMORY 4

#define ROOM_CONSTRAINT "max_bytes"

size_t budget_points(const SynopsisSpec *spec)
{
    const Definition *definition = &spec->definition;

    if (definition->max_bytes == 0)
        return (size_t)definition->sample_size;

    double point_bytes = TREE_BYTES_A_VALUE * (list_length(spec->columns) + 1.0);
    double affordable = TREE_SHARE_OF_BYTES * (double)definition->max_bytes / point_bytes;
    return (size_t)KDE_CLAMP(affordable, MIN_SAMPLE_SIZE, definition->sample_size);
}

bool budget_allows_groups(const SynopsisSpec *spec, size_t groups)
{
    int64 max_bytes = spec->definition.max_bytes;
    double bytes = (double)groups * TREE_BYTES_A_GROUP_AXIS * list_length(spec->columns);

    if (groups > MOST_TREE_GROUPS)
        return false;
    return max_bytes == 0 || bytes <= TREE_SHARE_OF_BYTES * (double)max_bytes;
}

size_t budget_pair_bytes(const SynopsisSpec *spec, size_t points, double table_bytes)
{
    int64 max_bytes = spec->definition.max_bytes;
    double wanted = PAIR_BYTES_A_VALUE * (double)points * list_length(spec->columns);
    double most = max_bytes > 0 ? PAIR_SHARE_OF_BYTES * (double)max_bytes
                                : Min(PAIR_SHARE_OF_TABLE * table_bytes, MOST_PAIR_BYTES);

    return (size_t)Min(wanted, most);
}

static double grid_bytes_under_limit(const Definition *definition, size_t taken)
{
    bool will_grow = definition->append_key != NULL || (definition->track && !definition->soft_limit);
    double share = will_grow ? 1 - APPEND_HEADROOM : 1;
    double limit = (double)definition->max_bytes * share;

    return limit - (double)taken - Min(DIRECTORY_BYTES, MOST_DIRECTORY_SHARE * limit);
}

static double grid_bytes_by_default(const SynopsisSpec *spec, double table_bytes, size_t pair_bytes)
{
    double bytes = Min(GRID_SHARE_OF_TABLE * table_bytes, MOST_GRID_BYTES) - (double)pair_bytes;

    if (spec->group_by != NIL)
        return bytes;

    /* With no groups, the pairs and the histograms answer much of what the grids would. */
    double most = pair_bytes > 0 ? MOST_UNGROUPED_GRID_BYTES / 2 : MOST_UNGROUPED_GRID_BYTES;
    return Min(bytes, most);
}

size_t budget_grid_bytes(const SynopsisSpec *spec, double table_bytes, size_t tree_bytes, size_t pair_bytes)
{
    double bytes = spec->definition.max_bytes > 0
                       ? grid_bytes_under_limit(&spec->definition, tree_bytes + pair_bytes)
                       : grid_bytes_by_default(spec, table_bytes, pair_bytes);

    return (size_t)Max(bytes, 0);
}

double guess_table_bytes(double rows)
{
    return rows * GUESSED_ROW_BYTES;
}

bool exceeds_limit(const Definition *definition, int64 bytes)
{
    return definition->max_bytes > 0 && !definition->soft_limit && bytes > definition->max_bytes;
}

bool outgrows_limit(const Definition *definition, int64 bytes)
{
    double share = definition->soft_limit ? 1 + SOFT_LIMIT_EXCESS : 1;

    return definition->max_bytes > 0 && (double)bytes > share * (double)definition->max_bytes;
}

int err_lack_of_room(void)
{
    return err_generic_string(PG_DIAG_CONSTRAINT_NAME, ROOM_CONSTRAINT);
}

bool is_lack_of_room(const ErrorData *error)
{
    return error->sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED && error->constraint_name != NULL &&
           strcmp(error->constraint_name, ROOM_CONSTRAINT) == 0;
}

size_t sample_rows(size_t points)
{
    return Max(Min(SAMPLE_ROWS_PER_POINT * points, LARGE_SAMPLE_ROWS), points);
}

size_t budget_grid_counts_memory(int synopses)
{
    size_t memory = (size_t)Max(maintenance_work_mem, FEWEST_GRID_COUNTS_KILOBYTES) * KILOBYTE;
    int sharers = (synopses + SYNOPSES_WITH_FULL_MEMORY - 1) / SYNOPSES_WITH_FULL_MEMORY;

    return memory / Max(sharers, 1);
}

/* For the sample and the tree that is made from it. Neither has more rows than the table. */
static double tree_build_memory(const SynopsisSpec *spec, double rows)
{
    double axes = list_length(spec->columns);
    double points = Min((double)budget_points(spec), rows);
    double sampled = Min((double)sample_rows((size_t)points), rows);

    return sampled * (SAMPLE_BYTES_A_ROW + SAMPLE_BYTES_A_VALUE * axes) +
           points * axes * BUILD_BYTES_A_POINT_VALUE;
}

double budget_memory(void)
{
    return Max(MEMORY_ALWAYS_ALLOWED, (double)maintenance_work_mem * KILOBYTE);
}

void require_memory(const SynopsisSpec *spec, double rows)
{
    double need = tree_build_memory(spec, rows);

    if (spec->columns == NIL || need <= budget_memory())
        return;

    int megabytes = (int)ceil(need / MEGABYTE);
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("sample_size %d on %d columns needs about %d MB, and maintenance_work_mem is %d MB",
                   spec->definition.sample_size, list_length(spec->columns), megabytes,
                   maintenance_work_mem / (MEGABYTE / KILOBYTE)),
            errhint("SET maintenance_work_mem = '%dMB', or lower sample_size.", megabytes));
}
