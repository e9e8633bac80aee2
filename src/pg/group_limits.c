#include "pg/group_limits.h"

#include "utils/typcache.h"

#include "pg/group_text.h"

static void refuse_many_groups(void)
{
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("group_by has more than %d combinations", MAX_GROUPS),
            errhint("Group by fewer or coarser columns."));
}

void require_few_spellings(size_t count)
{
    if (count > MAX_LABELS)
        refuse_many_groups();
}

void require_labels_within_limits(const Labels *labels)
{
    require_few_spellings(labels->count);
    if (labels->bytes > MAX_LABEL_BYTES_IN_ALL)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the values of %zu groups take %zu bytes, and the limit is %d for all groups together",
                       labels->count, labels->bytes, MAX_LABEL_BYTES_IN_ALL),
                errhint("Group by a shorter column, such as a code or a hash."));
}

/* A type with no order cannot show that its labels are of fewer groups. */
static int compare_values(const Column *column, NullableDatum one, NullableDatum other)
{
    TypeCacheEntry *type = lookup_type_cache(column->type, TYPECACHE_CMP_PROC_FINFO);

    if (!OidIsValid(type->cmp_proc))
        refuse_many_groups();
    if (one.isnull || other.isnull)
        return (int)one.isnull - (int)other.isnull;
    return DatumGetInt32(FunctionCall2Coll(&type->cmp_proc_finfo, column->collation, one.value, other.value));
}

static int compare_groups(const void *a, const void *b, void *columns)
{
    const NullableDatum *one = a, *other = b;

    for (int c = 0; c < list_length(columns); c++) {
        int order = compare_values(list_nth(columns, c), one[c], other[c]);
        if (order != 0)
            return order;
    }
    return 0;
}

/* Label by label, with a value for each column. */
static NullableDatum *values_of_labels(Oid relid, const List *columns, const Labels *labels)
{
    size_t width = list_length(columns);
    List *texts = NIL;

    for (size_t g = 0; g < labels->count; g++)
        texts = append_label_texts(texts, labels->items[g], (int)width);

    NullableDatum *values = palloc_extended(sizeof(NullableDatum) * width * labels->count, MCXT_ALLOC_HUGE);
    for (size_t c = 0; c < width; c++) {
        const NullableDatum *read =
            values_of_texts(relid, list_nth(columns, (int)c), texts, c, width, labels->count);
        for (size_t g = 0; g < labels->count; g++)
            values[g * width + c] = read[g];
    }
    return values;
}

/* There must be some label. */
static size_t count_distinct_groups(Oid relid, const List *columns, const Labels *labels)
{
    NullableDatum *values = values_of_labels(relid, columns, labels);
    size_t width = list_length(columns);
    size_t distinct = 1;

    qsort_arg(values, labels->count, sizeof(NullableDatum) * width, compare_groups, (void *)columns);
    for (size_t g = 1; g < labels->count; g++)
        if (compare_groups(values + (g - 1) * width, values + g * width, (void *)columns) != 0)
            distinct++;
    return distinct;
}

void require_few_groups(Oid relid, const List *columns, const Labels *labels)
{
    require_labels_within_limits(labels);
    if (labels->count > MAX_GROUPS && count_distinct_groups(relid, columns, labels) > MAX_GROUPS)
        refuse_many_groups();
}
