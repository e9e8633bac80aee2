#include "synopsis/grid/grid_groups.h"

#include "synopsis/common/box.h"

KdeStatus dictionaries_of_labels(const Host *host, int columns, const Bytes *some, size_t some_count,
                                 const Labels *others, Dictionaries *dictionaries)
{
    Labels seen[MAX_GROUP_COLUMNS] = {0};

    *dictionaries = (Dictionaries){.columns = columns};
    for (size_t g = 0; g < some_count + others->count; g++) {
        Bytes label = g < some_count ? some[g] : others->items[g - some_count];
        for (int c = 0; c < columns; c++) {
            Bytes value = take_value(&label);
            if (value.size < 2)
                return KDE_DAMAGED;
            labels_intern(host, &seen[c], value);
        }
    }
    for (int c = 0; c < columns; c++) {
        const uint32_t *order = labels_order(host, &seen[c]);
        for (size_t i = 0; i < seen[c].count; i++)
            labels_intern(host, &dictionaries->values[c], seen[c].items[order[i]]);
    }
    return kde_poll(host);
}

GroupTable groups_of_labels(const Host *host, Dictionaries *dictionaries, const Bytes *labels, size_t count)
{
    uint64_t *ids = KDE_NEW(host, uint64_t, count * dictionaries->columns);
    GroupTable groups = {.count = count};

    for (size_t g = 0; g < count; g++) {
        Bytes label = labels[g];
        for (int c = 0; c < dictionaries->columns; c++)
            ids[c * count + g] = labels_intern(host, &dictionaries->values[c], take_value(&label));
    }
    for (int c = 0; c < dictionaries->columns; c++)
        groups.ids[c] = pack(host, ids + c * count, count);
    return groups;
}

Projection project_groups(const Host *host, const GroupTable *all, const uint32_t *label_order, unsigned mask)
{
    Projection projection = {mask, KDE_NEW(host, uint32_t, all->count + 1), {0}};
    uint32_t *first_label = KDE_NEW(host, uint32_t, all->count);
    Labels distinct = {0};

    for (size_t i = 0; i < all->count; i++) {
        uint32_t label = label_order[i], ids[MAX_GROUP_COLUMNS] = {0};
        size_t width = 0, known = distinct.count;
        EACH_AXIS (c, mask)
            ids[width++] = (uint32_t)packed_at(&all->ids[c], label);
        projection.group_of_label[label] =
            (uint32_t)labels_intern(host, &distinct, (Bytes){(const uint8_t *)ids, width * sizeof *ids});
        if (distinct.count > known)
            first_label[known] = label;
    }
    uint64_t *ids = KDE_NEW(host, uint64_t, projection.groups.count = distinct.count);
    EACH_AXIS (c, mask) {
        for (size_t g = 0; g < distinct.count; g++)
            ids[g] = packed_at(&all->ids[c], first_label[g]);
        projection.groups.ids[c] = pack(host, ids, distinct.count);
    }
    return projection;
}
