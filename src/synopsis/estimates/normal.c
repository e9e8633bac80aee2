/*
 * Boxes are integrated by Genz's separation of variables: with a Cholesky factor, each variable's limits
 * depend on the earlier ones alone, and the last is done in closed form. The others take Gauss-Legendre
 * panels in two dimensions, and a lattice above.
 */
#include "synopsis/estimates/normal.h"

#include "synopsis/common/value.h"

#define SMALLEST_PIVOT 1e-7
#define MAX_PANELS 512

typedef struct Separated {
    const NormalBox *box;
    double lower[KDE_MAX_DIMS][KDE_MAX_DIMS], target[KDE_MAX_DIMS];
    bool independent;
} Separated;

static double density(double z)
{
    return fabs(z) > NORMAL_REACH ? 0 : exp(-z * z / 2) / sqrt(2 * KDE_PI);
}

static double distribution(double z)
{
    return z > NORMAL_REACH ? 1 : z < -NORMAL_REACH ? 0 : erfc(-z / sqrt(2)) / 2;
}

/* Abramowitz and Stegun's 26.2.23, good to 5e-4, and then a step of Halley's method. */
double normal_quantile(double probability)
{
    double tail = fmax(fmin(probability, 1 - probability), 1e-15), t = sqrt(-2 * log(tail));
    double z =
        (2.515517 + (0.802853 + 0.010328 * t) * t) / (1 + (1.432788 + (0.189269 + 0.001308 * t) * t) * t) - t;
    double step = (distribution(z) - tail) / density(z);

    z -= step / (1 + z * step / 2);
    return probability < 0.5 ? z : -z;
}

/* LAPACK is not loaded where queries run, and its factorisation would refuse a kernel that is flat. */
static void separate(const NormalBox *box, Separated *separated)
{
    separated->box = box;
    separated->independent = true;
    for (int a = 0; a < box->dims; a++) {
        double rest = 1, target = box->target[a];
        for (int b = 0; b < a; b++) {
            double shared = box->correlation[a][b];
            for (int k = 0; k < b; k++)
                shared -= separated->lower[a][k] * separated->lower[b][k];
            separated->lower[a][b] = shared = KDE_CLAMP(shared / separated->lower[b][b], -1, 1);
            separated->independent &= shared == 0;
            rest -= shared * shared;
            target -= shared * separated->target[b];
        }
        separated->lower[a][a] = sqrt(fmax(rest, SMALLEST_PIVOT * SMALLEST_PIVOT));
        separated->target[a] = KDE_CLAMP(target / separated->lower[a][a], -1, 1);
    }
}

/* The limits of variable `a`, given the values of the earlier ones. */
static void limits(const Separated *separated, int a, const double *values, double *low, double *high)
{
    double mean = 0;

    for (int b = 0; b < a; b++)
        mean += separated->lower[a][b] * values[b];
    *low = (separated->box->low[a] - mean) / separated->lower[a][a];
    *high = (separated->box->high[a] - mean) / separated->lower[a][a];
}

static void add_last(const Separated *separated, const double *values, double weight, NormalMass *total)
{
    int last = separated->box->dims - 1;
    double low, high, target = 0;

    limits(separated, last, values, &low, &high);
    double mass = distribution(high) - distribution(low);
    for (int b = 0; b < last; b++)
        target += separated->target[b] * values[b];
    total->mass += weight * mass;
    total->moment +=
        weight *
        (target * mass +
         (separated->target[last] == 0 ? 0 : separated->target[last] * (density(low) - density(high))));
}

static NormalMass by_product(const Separated *separated)
{
    const NormalBox *box = separated->box;
    NormalMass total = {1, 0};

    for (int a = 0; a < box->dims; a++) {
        double mass = distribution(box->high[a]) - distribution(box->low[a]);
        total.moment = total.moment * mass +
                       (box->target[a] == 0
                            ? 0
                            : total.mass * box->target[a] * (density(box->low[a]) - density(box->high[a])));
        total.mass *= mass;
    }
    return total;
}

static NormalMass by_panels(const Separated *separated)
{
    static const double nodes[4] = {0.18343464249564978, 0.525532409916329, 0.7966664774136267,
                                    0.9602898564975362};
    static const double weights[4] = {0.36268378337836177, 0.31370664587788705, 0.22238103445337434,
                                      0.10122853629037669};
    double low = fmax(separated->box->low[0], -NORMAL_REACH),
           high = fmin(separated->box->high[0], NORMAL_REACH);
    /* A strong correlation turns the second variable's limits into sharp steps along the first. */
    double sharpness = fmax(1, fabs(separated->lower[1][0]) / separated->lower[1][1]);
    int panels = (int)KDE_CLAMP(ceil((high - low) * sharpness / 2), 0, MAX_PANELS);
    NormalMass total = {0, 0};

    for (int panel = 0; panel < panels; panel++)
        for (int k = 0; k < 8; k++) {
            double half = (high - low) / (2 * panels),
                   value = low + half * (2 * panel + 1 + (k % 2 ? 1 : -1) * nodes[k / 2]);
            add_last(separated, &value, half * weights[k / 2] * density(value), &total);
        }
    return total;
}

static NormalMass by_lattice(const Separated *separated, int nodes, uint64_t seed)
{
    static const double primes[KDE_MAX_DIMS] = {2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53};
    double values[KDE_MAX_DIMS] = {0}, low, high;
    NormalMass total = {0, 0};

    for (int node = 0; node < nodes; node++) {
        double weight = 1.0 / nodes;
        for (int a = 0; a < separated->box->dims - 1 && weight > 0; a++) {
            /* Folding the coordinate makes the integrand periodic, which a lattice needs to converge fast. */
            double turn = (a == 0 ? (node + uniform_at(seed, 0)) / nodes
                                  : node * sqrt(primes[a - 1]) + uniform_at(seed, a));
            double place = fabs(2 * (turn - floor(turn)) - 1);
            limits(separated, a, values, &low, &high);
            double below = distribution(low), mass = distribution(high) - below;
            values[a] = normal_quantile(below + place * mass);
            weight *= mass;
        }
        if (weight > 0)
            add_last(separated, values, weight, &total);
    }
    return total;
}

NormalMass normal_box_mass(const NormalBox *box, int nodes, uint64_t seed)
{
    Separated separated;

    separate(box, &separated);
    if (separated.independent)
        return by_product(&separated);
    return box->dims == 2 ? by_panels(&separated) : by_lattice(&separated, nodes, seed);
}
