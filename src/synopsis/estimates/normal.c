/*
 * Boxes are integrated by Genz's separation of variables: with a Cholesky factor, each variable's limits
 * depend on the earlier ones alone, and the last is done in closed form. The others take Gauss-Legendre
 * panels in two dimensions, and a lattice above.
 *
 * The first moment of a unit normal variable from a to b is  density(a) - density(b).
 */
#include "synopsis/estimates/normal.h"

#include "synopsis/common/value.h"

/* Keeps a variable that the earlier ones determine from dividing by zero. */
#define SMALLEST_PIVOT 1e-7
/* The quantile of this is still within NORMAL_REACH, where the density is not zero. */
#define SMALLEST_TAIL 1e-15
/* In deviations, before any narrowing for a strong correlation. */
#define PANEL_WIDTH 2
#define MAX_PANELS 512
#define PANEL_NODES 8

/* The box's variables, and the target, as sums of independent unit normal ones. */
typedef struct Separated {
    const NormalBox *box;
    double lower[KDE_MAX_DIMS][KDE_MAX_DIMS]; /* the Cholesky factor */
    double target[KDE_MAX_DIMS];
    bool independent;
} Separated;

static double density(double z)
{
    return fabs(z) > NORMAL_REACH ? 0 : exp(-z * z / 2) / sqrt(2 * KDE_PI);
}

static double distribution(double z)
{
    if (z > NORMAL_REACH)
        return 1;
    if (z < -NORMAL_REACH)
        return 0;
    return erfc(-z / sqrt(2)) / 2;
}

/* The quantile of a lower tail, good to 5e-4: Abramowitz and Stegun's 26.2.23. */
static double rough_quantile(double tail)
{
    double t = sqrt(-2 * log(tail));
    double numerator = 2.515517 + (0.802853 + 0.010328 * t) * t;
    double denominator = 1 + (1.432788 + (0.189269 + 0.001308 * t) * t) * t;

    return numerator / denominator - t;
}

/* One step of Halley's method refines the rough quantile. The density's slope is -z times the density. */
double normal_quantile(double probability)
{
    double tail = fmax(fmin(probability, 1 - probability), SMALLEST_TAIL);
    double z = rough_quantile(tail);
    double newton_step = (distribution(z) - tail) / density(z);

    z -= newton_step / (1 + z * newton_step / 2);
    return probability < 0.5 ? z : -z;
}

/* One entry below the diagonal of the Cholesky factor, from those to its left. */
static double factor_entry(const Separated *separated, int a, int b)
{
    double shared = separated->box->correlation[a][b];

    for (int k = 0; k < b; k++)
        shared -= separated->lower[a][k] * separated->lower[b][k];
    return KDE_CLAMP(shared / separated->lower[b][b], -1, 1);
}

/* LAPACK is not loaded where queries run, and its factorisation would refuse a kernel that is flat. */
static void separate(const NormalBox *box, Separated *separated)
{
    separated->box = box;
    separated->independent = true;
    for (int a = 0; a < box->dims; a++) {
        /* What the earlier variables leave of its variance, and of its covariance with the target. */
        double rest = 1;
        double target = box->target[a];

        for (int b = 0; b < a; b++) {
            double entry = factor_entry(separated, a, b);

            separated->lower[a][b] = entry;
            if (entry != 0)
                separated->independent = false;
            rest -= entry * entry;
            target -= entry * separated->target[b];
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

/* So many times the first moment from `low` to `high`. Most factors are zero, and need no densities. */
static double scaled_moment(double factor, double low, double high)
{
    return factor == 0 ? 0 : factor * (density(low) - density(high));
}

/* Integrates over the last variable, given the values of the others. */
static void add_last(const Separated *separated, const double *values, double weight, NormalMass *total)
{
    int last = separated->box->dims - 1;
    double low, high;
    double target = 0; /* its part in the other variables */

    limits(separated, last, values, &low, &high);
    for (int b = 0; b < last; b++)
        target += separated->target[b] * values[b];

    double mass = distribution(high) - distribution(low);
    total->mass += weight * mass;
    total->moment += weight * (target * mass + scaled_moment(separated->target[last], low, high));
}

/* The masses of independent variables multiply, and each one's moment is multiplied by the others' masses. */
static NormalMass by_product(const NormalBox *box)
{
    NormalMass total = {.mass = 1};

    for (int a = 0; a < box->dims; a++) {
        double mass = distribution(box->high[a]) - distribution(box->low[a]);
        double moment = 0;

        if (box->target[a] != 0)
            moment = total.mass * box->target[a] * (density(box->low[a]) - density(box->high[a]));
        total.moment = total.moment * mass + moment;
        total.mass *= mass;
    }
    return total;
}

static NormalMass by_panels(const Separated *separated)
{
    /* The Gauss-Legendre rule from -1 to 1. */
    static const struct {
        double node, weight;
    } rule[PANEL_NODES] = {
        {-0.18343464249564978, 0.36268378337836177}, {0.18343464249564978, 0.36268378337836177},
        {-0.525532409916329, 0.31370664587788705},   {0.525532409916329, 0.31370664587788705},
        {-0.7966664774136267, 0.22238103445337434},  {0.7966664774136267, 0.22238103445337434},
        {-0.9602898564975362, 0.10122853629037669},  {0.9602898564975362, 0.10122853629037669},
    };
    double low = fmax(separated->box->low[0], -NORMAL_REACH);
    double high = fmin(separated->box->high[0], NORMAL_REACH);
    /* A strong correlation turns the second variable's limits into sharp steps along the first. */
    double sharpness = fmax(1, fabs(separated->lower[1][0]) / separated->lower[1][1]);
    int panels = (int)KDE_CLAMP(ceil((high - low) * sharpness / PANEL_WIDTH), 0, MAX_PANELS);
    NormalMass total = {0};

    for (int panel = 0; panel < panels; panel++) {
        double half_width = (high - low) / (2 * panels);

        for (int k = 0; k < PANEL_NODES; k++) {
            double value = low + half_width * (2 * panel + 1 + rule[k].node);

            add_last(separated, &value, half_width * rule[k].weight * density(value), &total);
        }
    }
    return total;
}

/* From 0 to 1. The first coordinate takes even steps, and each other steps by the root of a prime. */
static double lattice_coordinate(int node, int nodes, int a, uint64_t seed)
{
    static const double primes[KDE_MAX_DIMS] = {2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53};
    double shift = uniform_at(seed, a);
    double turn = a == 0 ? (node + shift) / nodes : node * sqrt(primes[a - 1]) + shift;

    /* Folding the coordinate makes the integrand periodic, which a lattice needs to converge fast. */
    return fabs(2 * (turn - floor(turn)) - 1);
}

/*
 * Gives each variable but the last the value that has the node's share of the mass between its limits below
 * it. Returns the node's weight, which is multiplied by each of those masses.
 */
static double place_node(const Separated *separated, int node, int nodes, uint64_t seed, double *values)
{
    double weight = 1.0 / nodes;

    for (int a = 0; a < separated->box->dims - 1; a++) {
        double low, high;

        limits(separated, a, values, &low, &high);

        double below = distribution(low);
        double mass = distribution(high) - below;

        values[a] = normal_quantile(below + lattice_coordinate(node, nodes, a, seed) * mass);
        weight *= mass;
        if (weight <= 0)
            break;
    }
    return weight;
}

static NormalMass by_lattice(const Separated *separated, int nodes, uint64_t seed)
{
    double values[KDE_MAX_DIMS] = {0};
    NormalMass total = {0};

    for (int node = 0; node < nodes; node++) {
        double weight = place_node(separated, node, nodes, seed, values);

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
        return by_product(box);
    return box->dims == 2 ? by_panels(&separated) : by_lattice(&separated, nodes, seed);
}
