/* Random numbers that depend only on a seed and a counter. */
#ifndef KDE_RANDOM_H
#define KDE_RANDOM_H

#include <stdint.h>

/*
 * Output number `counter` of SplitMix64, whose increment, shifts and two multipliers these are. The seed is
 * multiplied by a large odd number first, so that neighbouring seeds start far apart.
 */
static inline uint64_t random_at(uint64_t seed, uint64_t counter)
{
    uint64_t z = seed * UINT64_C(0xD1342543DE82EF95) + (counter + 1) * UINT64_C(0x9E3779B97F4A7C15);
    z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
    return z ^ (z >> 31);
}

/* In [0, 1), from the top 53 bits, which a double holds exactly. */
static inline double uniform_at(uint64_t seed, uint64_t counter)
{
    return (double)(random_at(seed, counter) >> 11) * 0x1p-53;
}

#endif
