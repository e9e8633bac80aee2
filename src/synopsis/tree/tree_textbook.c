/* The textbook estimator: rows times the integral of a sample's Gaussian KDE, with the whole of H. */
#include <float.h>

#include "synopsis/estimates/normal.h"
#include "synopsis/tree/tree_textbook.h"

/* Lattice points for a whole query. Each kernel's lattice has its own shift, so their errors average out. */
#define LATTICE_BUDGET 262144
#define RARE_VALUES 4
#define FEWEST_NODES 8
#define MOST_NODES 4096

typedef struct Integral {
    const Host *host;
    const Tree *tree;
    const Question *question;
    int nodes;
    size_t point;
    /* The axes on which the point's kernel is cut: */
    int axes[KDE_MAX_DIMS];
    NormalBox box;
} Integral;

/* Halves, so that the distance between any two doubles is one too. */
static double half_offset(const Tree *tree, int axis, Real raw)
{
    Coding coding = tree->shape.codings[axis];
    const Extent *extent = &tree->extents[axis];
    Real origin = coding.floating || extent->low > extent->high
                      ? 0
                      : raw_value(coding, KDE_CLAMP(0, extent->low, extent->high));

    return (double)KDE_CLAMP((raw - origin) / 2, -DBL_MAX, DBL_MAX);
}

int64_t textbook_key(const Tree *tree, int axis, Real raw)
{
    return key_of_double(half_offset(tree, axis, raw));
}

static double place_of(const Integral *integral, int axis)
{
    const Tree *tree = integral->tree;
    return half_offset(
        tree, axis, raw_value(tree->shape.codings[axis], row_at(&tree->rows, integral->point)->keys[axis]));
}

/* Whether the box's range on one axis holds the bare point, which is finite there. */
static bool admits_value(const Integral *integral, int axis)
{
    return set_has_key(&integral->question->box->sets[axis], key_of_double(place_of(integral, axis)));
}

static double deviations(int64_t key, double place, double width)
{
    if (key <= -MAX_FLOAT_KEY || key >= MAX_FLOAT_KEY)
        return key < 0 ? -HUGE_VAL : HUGE_VAL;
    return (double_of_key(key) - place) / width * 2;
}

/* Adds the kernel's mass over every combination of ranges on the remaining axes. */
static KdeStatus integrate(Integral *integral, unsigned remaining, NormalMass *total)
{
    const Bandwidth *bandwidth = &integral->tree->bandwidth;
    NormalBox *box = &integral->box;
    int sum_axis = integral->question->sum_axis, at = box->dims;

    if (remaining == 0) {
        NormalMass found =
            at == 0 ? (NormalMass){1, 0} : normal_box_mass(box, integral->nodes, integral->point);
        total->mass += found.mass;
        total->moment += found.moment;
        return kde_poll(integral->host);
    }
    int axis = __builtin_ctz(remaining);
    const ValueSet *set = &integral->question->box->sets[axis];
    double place = place_of(integral, axis), width = bandwidth->width[axis];
    for (size_t r = set_seek(set, key_of_double(place - width * (NORMAL_REACH / 2))); r < set->count; r++) {
        double low = deviations(set->ranges[r].low, place, width),
               high = deviations(set->ranges[r].high, place, width);
        if (low > NORMAL_REACH)
            break;
        if (low > -NORMAL_REACH || high < NORMAL_REACH) {
            integral->axes[at] = axis;
            box->low[at] = low;
            box->high[at] = high;
            box->target[at] = sum_axis != NO_AXIS ? bandwidth->correlation[sum_axis][axis] : 0;
            for (int b = 0; b < at; b++)
                box->correlation[at][b] = bandwidth->correlation[axis][integral->axes[b]];
            box->dims = at + 1;
        }
        KDE_TRY(integrate(integral, remaining & (remaining - 1), total));
        box->dims = at;
    }
    return KDE_OK;
}

/* The kernel's mass in the box, and whether the bare point is in it. Special values have no kernel. */
static KdeStatus weigh_point(Integral *integral, NormalMass *mass, bool *inside)
{
    const Row *row = row_at(&integral->tree->rows, integral->point);
    const Box *box = integral->question->box;
    unsigned smooth = 0;

    *mass = (NormalMass){0, 0};
    *inside = true;
    EACH_AXIS (a, box->constrained) {
        bool finite = row_class(row, a) == CLASS_FINITE;
        bool holds =
            finite ? admits_value(integral, a) : (box->sets[a].specials & CLASS_BIT(row_class(row, a))) != 0;
        *inside &= holds;
        if (finite && integral->tree->bandwidth.width[a] > 0)
            smooth |= 1U << a;
        else if (!holds)
            return KDE_OK;
    }
    return integrate(integral, smooth, mass);
}

/*
 * The bare points are an unbiased estimate, so they give the variance, and their distance from the kernels'
 * answer shows its bias. Two more points in the box keep the variance honest when few are. So does the box's
 * share of the column's rare large values, which may lie in it although the sampled ones do not.
 */
static KdeStatus add_points(Integral *integral, size_t first, size_t end, double table_rows, Tally *tally)
{
    const Tree *tree = integral->tree;
    int axis = integral->question->sum_axis;
    double points = (double)(end - first), weight = table_rows / points, mass = 0, hits = 0;
    Real sum = 0, bare_sum = 0, bare_squares = 0, all_squares = 0, largest_square = 0;

    for (integral->point = first; integral->point < end; integral->point++) {
        NormalMass kernel;
        bool inside;
        KDE_TRY(weigh_point(integral, &kernel, &inside));
        mass += kernel.mass;
        hits += inside;
        if (axis == NO_AXIS || row_class(row_at(&tree->rows, integral->point), axis) != CLASS_FINITE)
            continue;
        Real value = raw_value(tree->shape.codings[axis], row_at(&tree->rows, integral->point)->keys[axis]) -
                     integral->question->centre;
        sum += kernel.mass * value + kernel.moment * (Real)tree->bandwidth.width[axis];
        bare_sum += inside ? value : 0;
        bare_squares += inside ? value * value : 0;
        all_squares += value * value;
        if (admits_value(integral, axis))
            largest_square = fmaxl(largest_square, value * value);
    }
    double sampled = weight * (weight - 1), share = (hits + 2) / (points + 4);
    tally->count.value += weight * mass;
    tally->count.bias += weight * (mass - hits);
    tally->count.variance +=
        integral->question->box->constrained == 0 ? 0 : sampled * points * share * (1 - share);
    tally->sum.value += weight * sum;
    tally->sum.bias += weight * (sum - bare_sum);
    tally->sum.variance += sampled * (fmaxl(bare_squares - bare_sum * bare_sum / points, 0) +
                                      2 * (hits > 0 ? bare_squares / hits : all_squares / points) +
                                      RARE_VALUES * share * largest_square);
    return KDE_OK;
}

KdeStatus tally_textbook(const Host *host, const Tree *tree, const Question *question, Tally *tally)
{
    size_t points = tree->rows.count,
           groups = question->groups != NULL ? question->group_count : tree->group_count;
    Integral integral = {.host = host, .tree = tree, .question = question};
    double unsampled = 0;

    *tally = (Tally){.lowest = -HUGE_VALL, .highest = HUGE_VALL};
    EACH_AXIS (a, question->box->constrained)
        if (question->box->sets[a].count == 0 && question->box->sets[a].specials == 0)
            return KDE_OK;
    if (points == 0)
        return KDE_OK;
    integral.nodes = (int)KDE_CLAMP(LATTICE_BUDGET / points, FEWEST_NODES, MOST_NODES);
    for (size_t g = 0; g < groups; g++) {
        const GroupCells *group = &tree->groups[question->groups != NULL ? question->groups[g] : g];
        if (group[1].first_row > group->first_row)
            KDE_TRY(add_points(&integral, group->first_row, group[1].first_row, group->count, tally));
        else
            unsampled += group->count;
    }
    if (unsampled == 0)
        return KDE_OK;

    /* Groups that the sample missed borrow all of it, and may be wrong by all of their rows. */
    Tally borrowed = {0};
    KDE_TRY(add_points(&integral, 0, points, unsampled, &borrowed));
    tally->count.value += borrowed.count.value;
    tally->count.variance += question->box->constrained == 0 ? 0 : unsampled * unsampled / 4;
    tally->sum.value += borrowed.sum.value;
    if (question->sum_axis != NO_AXIS) {
        const Extent *extent = &tree->extents[question->sum_axis];
        Coding coding = tree->shape.codings[question->sum_axis];
        Real reach = extent->low > extent->high
                         ? 0
                         : unsampled * fmaxl(fabsl(raw_value(coding, extent->low) - question->centre),
                                             fabsl(raw_value(coding, extent->high) - question->centre));
        tally->sum.variance += reach * reach / 4;
    }
    return KDE_OK;
}
