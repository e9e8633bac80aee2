#include "synopsis/tree/tree_textbook.h"

#include <float.h>

#include "synopsis/estimates/normal.h"

/* Lattice points for a whole query. Each kernel's lattice has its own shift, so their errors average out. */
#define LATTICE_BUDGET 262144
#define FEWEST_NODES 8
#define MOST_NODES 4096

/* Points that a variance imagines in the box, and as many outside, as in the Agresti-Coull interval. */
#define IMAGINED_POINTS 2
/* Empirical: how many values like the largest sampled one may lie in any part of the table. */
#define RARE_VALUES 4

typedef struct Integral {
    const Host *host;
    const Tree *tree;
    const Question *question;
    int nodes;
    size_t point; /* the row whose kernel is integrated */
    /* The axes on which that kernel is cut, and the box on them in the kernel's deviations: */
    int axes[KDE_MAX_DIMS];
    NormalBox box;
} Integral;

/* Integers are counted from the place in their extent that is nearest zero, so that large ones stay apart. */
static Real axis_origin(const Tree *tree, int axis)
{
    Coding coding = tree->shape.codings[axis];
    const Extent *extent = &tree->extents[axis];

    if (coding.floating || extent->low > extent->high)
        return 0;
    return raw_value(coding, KDE_CLAMP(0, extent->low, extent->high));
}

/* A place is half of the distance from the origin, so that the difference of any two fits a double. */
static double place_of_value(const Tree *tree, int axis, Real raw)
{
    Real half = (raw - axis_origin(tree, axis)) / 2;

    return (double)KDE_CLAMP(half, -DBL_MAX, DBL_MAX);
}

int64_t textbook_key(const Tree *tree, int axis, Real raw)
{
    return key_of_double(place_of_value(tree, axis, raw));
}

static const Row *point_row(const Integral *integral)
{
    return row_at(&integral->tree->rows, integral->point);
}

/* These three need a point that is finite on the axis. */
static Real point_value(const Integral *integral, int axis)
{
    return raw_value(integral->tree->shape.codings[axis], point_row(integral)->keys[axis]);
}

static double point_place(const Integral *integral, int axis)
{
    return place_of_value(integral->tree, axis, point_value(integral, axis));
}

static bool admits_value(const Integral *integral, int axis)
{
    return set_has_key(&integral->question->box->sets[axis], key_of_double(point_place(integral, axis)));
}

/* How many widths of a kernel at this place an end of the box lies above it. Places are halves. */
static double deviations(int64_t key, double place, double width)
{
    if (key <= -MAX_FLOAT_KEY)
        return -HUGE_VAL;
    if (key >= MAX_FLOAT_KEY)
        return HUGE_VAL;
    return (double_of_key(key) - place) / width * 2;
}

static void cut_kernel(Integral *integral, int axis, double low, double high)
{
    const Bandwidth *bandwidth = &integral->tree->bandwidth;
    int sum_axis = integral->question->sum_axis;
    NormalBox *box = &integral->box;
    int at = box->dims++;

    integral->axes[at] = axis;
    box->low[at] = low;
    box->high[at] = high;
    box->target[at] = sum_axis != NO_AXIS ? bandwidth->correlation[sum_axis][axis] : 0;
    for (int b = 0; b < at; b++)
        box->correlation[at][b] = bandwidth->correlation[axis][integral->axes[b]];
}

static KdeStatus add_cut_kernel(const Integral *integral, NormalMass *total)
{
    NormalMass found = {.mass = 1};

    if (integral->box.dims > 0)
        found = normal_box_mass(&integral->box, integral->nodes, integral->point);
    total->mass += found.mass;
    total->moment += found.moment;
    return kde_poll(integral->host);
}

/* Adds the kernel's mass over every combination of the ranges within its reach on the remaining axes. */
static KdeStatus integrate(Integral *integral, unsigned remaining, NormalMass *total)
{
    if (remaining == 0)
        return add_cut_kernel(integral, total);

    int axis = __builtin_ctz(remaining);
    int earlier_cuts = integral->box.dims;
    const ValueSet *set = &integral->question->box->sets[axis];
    double place = point_place(integral, axis);
    double width = integral->tree->bandwidth.width[axis];
    double lowest_reached = place - width * (NORMAL_REACH / 2);

    for (size_t r = set_seek(set, key_of_double(lowest_reached)); r < set->count; r++) {
        double low = deviations(set->ranges[r].low, place, width);
        double high = deviations(set->ranges[r].high, place, width);

        if (low > NORMAL_REACH)
            break;
        /* A range that holds the whole kernel adds no dimension to the integral. */
        if (low > -NORMAL_REACH || high < NORMAL_REACH)
            cut_kernel(integral, axis, low, high);
        KDE_TRY(integrate(integral, remaining & ~(1U << axis), total));
        integral->box.dims = earlier_cuts;
    }
    return KDE_OK;
}

/* The kernel's mass in the box, and whether the bare point is in it. Special values have no kernel. */
static KdeStatus weigh_point(Integral *integral, NormalMass *mass, bool *inside)
{
    const Box *box = integral->question->box;
    unsigned smooth = 0;

    *mass = (NormalMass){0};
    *inside = true;
    EACH_AXIS (a, box->constrained) {
        ValueClass class = row_class(point_row(integral), a);
        bool finite = class == CLASS_FINITE;
        bool holds = finite ? admits_value(integral, a) : (box->sets[a].specials & CLASS_BIT(class)) != 0;

        if (!holds)
            *inside = false;
        if (finite && integral->tree->bandwidth.width[a] > 0)
            smooth |= 1U << a;
        else if (!holds)
            return KDE_OK;
    }
    return integrate(integral, smooth, mass);
}

/* Totals over some points of the sample. Values are those of the summed axis, less the centre. */
typedef struct PointSums {
    /* Of the kernels in the box: */
    double mass;
    Real sum;
    /* Of the bare points in the box: */
    double hits;
    Real bare_sum, bare_squares;
    Real all_squares;    /* of every finite point */
    Real largest_square; /* of those that the summed axis's own set admits */
} PointSums;

static KdeStatus add_point(Integral *integral, PointSums *sums)
{
    int axis = integral->question->sum_axis;
    NormalMass kernel;
    bool inside;

    KDE_TRY(weigh_point(integral, &kernel, &inside));
    sums->mass += kernel.mass;
    if (inside)
        sums->hits++;
    if (axis == NO_AXIS || row_class(point_row(integral), axis) != CLASS_FINITE)
        return KDE_OK;

    /* The kernel's moment is about its point, in its widths. */
    Real value = point_value(integral, axis) - integral->question->centre;
    sums->sum += kernel.mass * value + kernel.moment * (Real)integral->tree->bandwidth.width[axis];
    if (inside) {
        sums->bare_sum += value;
        sums->bare_squares += value * value;
    }
    sums->all_squares += value * value;
    if (admits_value(integral, axis))
        sums->largest_square = fmaxl(sums->largest_square, value * value);
    return KDE_OK;
}

/*
 * The bare points are an unbiased estimate, so they give the variance, and their distance from the kernels'
 * answer shows its bias. Let n points be drawn without replacement from N rows, each with the weight
 * w = N / n. A total of some y then has the variance  w (w - 1) S,  with S the points' sum of squares about
 * their mean. For a count y is 1 in the box and 0 outside, and S = n p (1 - p). For a sum y is the value in
 * the box.
 *
 * Imagined points in the box keep S honest when few real ones are. So does the box's share of the column's
 * rare large values, which may lie in it although the sampled ones do not.
 */
static void scale_to_table(const PointSums *sums, double points, double table_rows, const Box *box,
                           Tally *tally)
{
    double weight = table_rows / points;
    double factor = weight * (weight - 1);
    double share = (sums->hits + IMAGINED_POINTS) / (points + 2 * IMAGINED_POINTS);

    tally->count.value += weight * sums->mass;
    tally->count.bias += weight * (sums->mass - sums->hits);
    /* The rows of a whole group are known. */
    if (box->constrained != 0)
        tally->count.variance += factor * points * share * (1 - share);

    Real seen = fmaxl(sums->bare_squares - sums->bare_sum * sums->bare_sum / points, 0);
    Real mean_square = sums->hits > 0 ? sums->bare_squares / sums->hits : sums->all_squares / points;
    Real rare = RARE_VALUES * share * sums->largest_square;
    tally->sum.value += weight * sums->sum;
    tally->sum.bias += weight * (sums->sum - sums->bare_sum);
    tally->sum.variance += factor * (seen + IMAGINED_POINTS * mean_square + rare);
}

/* The points from first to end are a sample of `table_rows` rows. */
static KdeStatus add_points(Integral *integral, size_t first, size_t end, double table_rows, Tally *tally)
{
    PointSums sums = {0};

    for (integral->point = first; integral->point < end; integral->point++)
        KDE_TRY(add_point(integral, &sums));
    scale_to_table(&sums, (double)(end - first), table_rows, integral->question->box, tally);
    return KDE_OK;
}

/* How far from the centre a sampled value on the summed axis can lie. */
static Real largest_deviation(const Tree *tree, const Question *question)
{
    const Extent *extent = &tree->extents[question->sum_axis];
    Coding coding = tree->shape.codings[question->sum_axis];

    if (extent->low > extent->high)
        return 0;
    return fmaxl(fabsl(raw_value(coding, extent->low) - question->centre),
                 fabsl(raw_value(coding, extent->high) - question->centre));
}

/*
 * Groups that the sample missed borrow all of it, and may be wrong by all of their rows. What lies anywhere
 * from 0 to R has a variance of R^2 / 4 at the most.
 */
static KdeStatus add_unsampled_groups(Integral *integral, double rows, Tally *tally)
{
    const Question *question = integral->question;
    Tally borrowed = {0};

    KDE_TRY(add_points(integral, 0, integral->tree->rows.count, rows, &borrowed));
    tally->count.value += borrowed.count.value;
    tally->sum.value += borrowed.sum.value;

    if (question->box->constrained != 0)
        tally->count.variance += rows * rows / 4;
    if (question->sum_axis != NO_AXIS) {
        Real reach = rows * largest_deviation(integral->tree, question);
        tally->sum.variance += reach * reach / 4;
    }
    return KDE_OK;
}

static bool box_admits_nothing(const Box *box)
{
    EACH_AXIS (a, box->constrained)
        if (box->sets[a].count == 0 && box->sets[a].specials == 0)
            return true;
    return false;
}

KdeStatus tally_textbook(const Host *host, const Tree *tree, const Question *question, Tally *tally)
{
    size_t points = tree->rows.count;

    *tally = (Tally){.lowest = -HUGE_VALL, .highest = HUGE_VALL};
    if (points == 0 || box_admits_nothing(question->box))
        return KDE_OK;

    Integral integral = {.host = host,
                         .tree = tree,
                         .question = question,
                         .nodes = (int)KDE_CLAMP(LATTICE_BUDGET / points, FEWEST_NODES, MOST_NODES)};
    double unsampled_rows = 0;

    for (size_t g = 0; g < question_group_count(question, tree); g++) {
        const GroupCells *group = question_group(question, tree, g), *next = group + 1;

        if (next->first_row > group->first_row)
            KDE_TRY(add_points(&integral, group->first_row, next->first_row, group->count, tally));
        else
            unsampled_rows += group->count;
    }
    return unsampled_rows > 0 ? add_unsampled_groups(&integral, unsampled_rows, tally) : KDE_OK;
}
