/* What the numeric code needs from the program that embeds it, and how it reports back. */
#ifndef KDE_HOST_H
#define KDE_HOST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define KDE_MAX_DIMS 16
#define KDE_PI 3.14159265358979323846
#define KDE_MIN(a, b) ((a) < (b) ? (a) : (b))
#define KDE_MAX(a, b) ((a) > (b) ? (a) : (b))
#define KDE_CLAMP(x, low, high) KDE_MIN(KDE_MAX(x, low), high)

/* Holds any 64-bit integer, and sums of any doubles. Aligned as a double, which is all allocators promise. */
typedef long double Real __attribute__((aligned(8)));

typedef enum {
    KDE_OK,
    KDE_CANCELLED,
    KDE_TOO_COSTLY, /* the host's effort is spent */
    KDE_TOO_FEW_POINTS,
    KDE_CONSTANT_COLUMN,
    KDE_COLLINEAR,
    KDE_NOT_POSITIVE_DEFINITE,
    KDE_NO_LAPACK,
    KDE_SEARCH_FAILED,
    KDE_DEVICE_FAILED,
    KDE_DAMAGED,
    KDE_NEWER_FORMAT
} KdeStatus;

/* Returns from the calling function on any status but KDE_OK. */
#define KDE_TRY(call)              \
    do {                           \
        KdeStatus tried_ = (call); \
        if (tried_ != KDE_OK)      \
            return tried_;         \
    } while (0)

typedef struct Backend Backend;

typedef struct Host {
    /*
     * Zeroed memory, aligned for doubles, from an arena that the embedder frees as a whole. It does not
     * return on failure, so it is never called under OpenMP or NLopt, or while a device is held.
     */
    void *(*allocate)(void *arena, size_t bytes);
    void *arena;
    bool (*cancelled)(void);
    /* Asks whether this process may hold a GPU context. */
    bool (*claim_device)(void);
    /* NULL chooses automatically. */
    const Backend *backend;
    int threads;
    /* What walking trees may still cost, in evaluations of an expression, counted down. NULL for no limit. */
    double *effort;
} Host;

#define KDE_NEW(host, type, count) ((type *)(host)->allocate((host)->arena, sizeof(type) * (size_t)(count)))

#define KDE_FIRST_CAPACITY 8

/* Makes room for one more item in an array that doubles; the arena keeps the old copy. */
static inline void *kde_grow(const Host *host, void *items, size_t used, size_t *capacity, size_t item_bytes)
{
    if (used < *capacity)
        return items;

    *capacity = KDE_MAX(2 * *capacity, KDE_FIRST_CAPACITY);
    void *larger = host->allocate(host->arena, *capacity * item_bytes);
    if (items != NULL)
        memcpy(larger, items, used * item_bytes);
    return larger;
}

static inline KdeStatus kde_poll(const Host *host)
{
    return host->cancelled() ? KDE_CANCELLED : KDE_OK;
}

#endif
