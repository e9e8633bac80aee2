#include "query/reading/read_sources.h"

#include "query/reading/read_segment.h"
#include "query/reading/subtract.h"

static const Refusal *read_synopsis(const Reading *reading, const Source *source, Partials *partials)
{
    if (source->stored == NULL)
        return NULL;
    partials->unseen.added += source->changes.added;
    return read_segments(reading, source, partials);
}

const Refusal *read_sources(const Reading *reading, const Sources *sources, OpenTable *open,
                            Partials **result)
{
    Partials *partials = new_partials(reading->analysis, reading->host);

    partials->unseen.unknown = sources->unknown != NULL;
    for (int i = 0; i < sources->count; i++)
        RETURN_IF_REFUSED(read_synopsis(reading, &sources->items[i], partials));

    /* Rows cost the most to read, so they come after the synopses, which may yet refuse. */
    for (int i = 0; i < sources->count; i++)
        read_table(reading, &sources->items[i], open, partials);
    *result = partials;
    return subtract_gone_rows(partials);
}
