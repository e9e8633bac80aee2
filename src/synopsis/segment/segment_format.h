/* Formats 2 and 3: a directory, and then parts that can each be read alone. See docs/format.md. */
#ifndef KDE_SEGMENT_FORMAT_H
#define KDE_SEGMENT_FORMAT_H

#include "synopsis/segment/segment.h"

#define FORMAT_VERSION 3
#define FIRST_FORMAT_WITH_GRIDS 2
#define FIRST_FORMAT_WITH_SPELLINGS 3
#define FIRST_FORMAT_WITH_BIN_ENDS 3
#define FIRST_FORMAT_WITH_DEPENDENCE 3
#define FIRST_FORMAT_WITH_FOLDS 3

/* The signature, the format, and the directory's size. */
#define PREAMBLE_BYTES 9

/*
 * Joins the directory, the tree, its groups and pairs, and a part for each of the directory's grids. It sets
 * their sizes and offsets in the directory.
 */
Bytes segment_encode(const Host *host, Directory *directory, Bytes tree, Bytes tree_groups, Bytes pairs,
                     const Bytes *grids);
/* From a segment's first bytes: its format, and from format 2 on where its directory ends. */
KdeStatus segment_preamble(Bytes start, int *format, size_t *directory_end);
/* `start` reaches at least to the directory's end, and `size` is the whole segment's. */
KdeStatus directory_decode(const Host *host, Bytes start, size_t size, Directory *directory);

static inline Bytes part_of_segment(Bytes content, size_t offset, size_t size)
{
    return (Bytes){.data = content.data + offset, .size = size};
}

#endif
