#include "maintenance/budget.h"

#define SAMPLE_ROWS_PER_POINT 4
#define LARGE_SAMPLE_ROWS 1048576
#define MOST_GRID_BYTES 4000000
#define MOST_UNGROUPED_GRID_BYTES 440000
#define GRID_SHARE_OF_TABLE 0.05
#define PAIR_BYTES_A_VALUE 3
#define PAIR_SHARE_OF_TABLE 0.025
#define PAIR_SHARE_OF_BYTES 0.15
#define TREE_SHARE_OF_BYTES 0.3
/* Under max_bytes, room is left for the segments that a refresh appends. */
#define APPEND_HEADROOM 0.1
#define DIRECTORY_BYTES 2000
#define MOST_TREE_GROUPS 10000
/* Measured on 1 to 16 columns, and rounded up. */
#define TREE_BYTES_A_VALUE 6
#define TREE_BYTES_A_GROUP_AXIS 24
#define SAMPLE_BYTES_A_ROW 64
#define SAMPLE_BYTES_A_VALUE 44
#define BUILD_BYTES_A_POINT_VALUE 30
/* Whatever maintenance_work_mem says, so that every build with default options can run. */
#define MEMORY_ALWAYS_ALLOWED ((double)(256 << 20))
#define ROOM_CONSTRAINT "max_bytes"

size_t sample_rows(size_t points)
{
    return Max(Min(SAMPLE_ROWS_PER_POINT * points, LARGE_SAMPLE_ROWS), points);
}

size_t budget_points(const SynopsisSpec *spec)
{
    double point_bytes = TREE_BYTES_A_VALUE * (list_length(spec->columns) + 1.0);
    double affordable = TREE_SHARE_OF_BYTES * (double)spec->definition.max_bytes / point_bytes;

    return spec->definition.max_bytes == 0
               ? (size_t)spec->definition.sample_size
               : (size_t)KDE_CLAMP(affordable, MIN_SAMPLE_SIZE, spec->definition.sample_size);
}

bool budget_allows_groups(const SynopsisSpec *spec, size_t groups)
{
    double bytes = (double)groups * TREE_BYTES_A_GROUP_AXIS * list_length(spec->columns);

    return groups <= MOST_TREE_GROUPS && (spec->definition.max_bytes == 0 ||
                                          bytes <= TREE_SHARE_OF_BYTES * (double)spec->definition.max_bytes);
}

size_t budget_pair_bytes(const SynopsisSpec *spec, size_t points, double table_bytes)
{
    double most = spec->definition.max_bytes > 0
                      ? PAIR_SHARE_OF_BYTES * (double)spec->definition.max_bytes
                      : Min(PAIR_SHARE_OF_TABLE * table_bytes, MOST_GRID_BYTES / 2.0);

    return (size_t)Min(PAIR_BYTES_A_VALUE * (double)points * list_length(spec->columns), most);
}

size_t budget_grid_bytes(const SynopsisSpec *spec, size_t tree_bytes, size_t pair_bytes)
{
    double limit =
        (double)spec->definition.max_bytes * (spec->definition.append_key != NULL ? 1 - APPEND_HEADROOM : 1);

    if (limit > 0)
        return (size_t)Max(limit - (double)(tree_bytes + pair_bytes) - Min(DIRECTORY_BYTES, limit / 4), 0);
    double with_pairs = Min(GRID_SHARE_OF_TABLE * spec->table_bytes, MOST_GRID_BYTES) - (double)pair_bytes;
    /* With no groups, the pairs and the buckets answer much of what the grids would. */
    double ungrouped = pair_bytes > 0 ? MOST_UNGROUPED_GRID_BYTES / 2 : MOST_UNGROUPED_GRID_BYTES;
    return (size_t)Max(spec->group_by != NIL ? with_pairs : Min(with_pairs, ungrouped), 0);
}

/* Sharing a scan makes no synopsis coarser until there are more than a few. */
size_t budget_grid_counts_memory(int specs)
{
    return (size_t)Max(maintenance_work_mem, 16384) * 1024 / Max((specs + 3) / 4, 1);
}

bool exceeds_limit(const Definition *definition, int64 bytes)
{
    return definition->max_bytes > 0 && !definition->soft_limit && bytes > definition->max_bytes;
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

void require_memory(const SynopsisSpec *spec, double rows)
{
    double points = Min((double)budget_points(spec), rows), dims = list_length(spec->columns);
    double need =
        Min((double)sample_rows((size_t)points), rows) * (SAMPLE_BYTES_A_ROW + SAMPLE_BYTES_A_VALUE * dims) +
        points * dims * BUILD_BYTES_A_POINT_VALUE;
    int megabytes = (int)ceil(need / (1 << 20));

    if (dims > 0 && need > Max(MEMORY_ALWAYS_ALLOWED, maintenance_work_mem * 1024.0))
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("sample_size %d on %d columns needs about %d MB, and maintenance_work_mem is %d MB",
                       spec->definition.sample_size, (int)dims, megabytes, maintenance_work_mem / 1024),
                errhint("SET maintenance_work_mem = '%dMB', or lower sample_size.", megabytes));
}
