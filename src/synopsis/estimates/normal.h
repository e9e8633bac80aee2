/* The normal distribution, in one dimension and over boxes. */
#ifndef KDE_NORMAL_H
#define KDE_NORMAL_H

#include "backend/host.h"

/* Beyond this many deviations a kernel has under 1e-15 of its mass. */
#define NORMAL_REACH 8.0

typedef struct NormalMass {
    double mass;
    double moment; /* of the target variable, over the box */
} NormalMass;

/* A box for unit normal variables. */
typedef struct NormalBox {
    int dims;
    double low[KDE_MAX_DIMS], high[KDE_MAX_DIMS];
    double correlation[KDE_MAX_DIMS][KDE_MAX_DIMS]; /* the lower triangle */
    double target[KDE_MAX_DIMS]; /* each variable's correlation with a further one, whose moment is wanted */
} NormalBox;

double normal_quantile(double probability);
/* Above two dimensions the integral takes `nodes` points of a lattice that `seed` shifts. */
NormalMass normal_box_mass(const NormalBox *box, int nodes, uint64_t seed);

#endif
