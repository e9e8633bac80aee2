#include "query/reading/read_sources.h"

#include "query/reading/read_segment.h"

static const Refusal *read_synopsis(const Reading *reading, const Source *source, Partials *partials)
{
    ListCell *cell;

    if (source->stored == NULL)
        return NULL;
    partials->unseen.added += source->changes.added;
    foreach (cell, source->stored->segments)
        RETURN_IF_REFUSED(read_segment(reading, source, lfirst(cell), partials));
    return NULL;
}

const Refusal *read_sources(const Reading *reading, const Sources *sources, OpenTable *open,
                            Partials **result)
{
    Partials *partials = new_partials(reading->analysis, reading->host);

    partials->unseen.unknown = sources->untracked != NULL;
    for (int i = 0; i < sources->count; i++)
        RETURN_IF_REFUSED(read_synopsis(reading, &sources->items[i], partials));

    /* Rows cost the most to read, so they come after the synopses, which may yet refuse. */
    for (int i = 0; i < sources->count; i++)
        read_table(reading, &sources->items[i], open, partials);
    *result = partials;
    return NULL;
}
