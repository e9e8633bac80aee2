#include "synopsis/answering/answer.h"

#include "synopsis/answering/normal.h"

/* A count under this is reported as no rows. */
#define HALF_A_ROW 0.5

typedef struct Combined {
    Tally tally;
    bool certain; /* the bounds hold */
    /* The table whose replicates are being gathered: */
    const Part *sampled;
    Real counts[MAX_REPLICATES], sums[MAX_REPLICATES];
    Real widening; /* of a variance that is estimated from a few replicates */
} Combined;

static KdeStatus tally_box(const Host *host, const Synopsis *synopsis, const Question *question, Tally *tally)
{
    if (synopsis->kind == SYNOPSIS_TEXTBOOK)
        return tally_textbook(host, synopsis, question, tally);
    *tally = tally_cells(host, synopsis, question, NULL);

    /* Where values share a key, those on the edge of the box may be on either side of it. */
    unsigned rounded = 0;
    EACH_AXIS (a, question->box->constrained)
        rounded |= (unsigned)synopsis->shape.codings[a].rounded << a;
    for (int outwards = 0; rounded != 0 && outwards < 2; outwards++) {
        Box box = *question->box;
        Question nudged = *question;
        nudged.box = &box;
        EACH_AXIS (a, rounded)
            box.sets[a] = set_nudge(host, box.sets[a], outwards);
        Tally other = tally_cells(host, synopsis, &nudged, NULL);
        Real edge_rows = fmaxl(fabsl(other.count.value - tally->count.value), 0);
        tally->count.least = fminl(tally->count.least, other.count.least);
        tally->count.most = fmaxl(tally->count.most, other.count.most);
        tally->count.variance += edge_rows * edge_rows / 4;
        tally_reach(tally, other.lowest, other.highest);
        if (edge_rows > 0 && question->sum_axis != NO_AXIS) {
            Real edge_sum = other.sum.value - tally->sum.value;
            quantity_add_bounds(&tally->sum, 0, (double)edge_rows, tally->lowest - question->centre,
                                tally->highest - question->centre);
            tally->sum.variance += edge_sum * edge_sum / 4;
        }
    }
    return kde_poll(host);
}

static void add_quantity(Quantity *total, const Quantity *part, Real weight, Real divisor)
{
    total->value += part->value * weight / divisor;
    total->least += part->least / divisor;
    total->most += part->most / divisor;
    total->variance += part->variance * (weight / divisor) * (weight / divisor);
    total->bias += part->bias * weight / divisor;
}

static Real between_replicates(const Real *values, int count, Real *total)
{
    Real squares = 0;

    *total = 0;
    for (int r = 0; r < count; r++)
        *total += values[r];
    for (int r = 0; r < count; r++)
        squares += (values[r] - *total / count) * (values[r] - *total / count);
    return count > 1 ? squares * count / (count - 1) : 0;
}

/*
 * Rows of a block are alike, so a block sample's variance is read from its independent replicates. They
 * may all have missed a run of matching rows, so the weight of one such run is added.
 */
static void close_replicates(Combined *combined, Real centre)
{
    const Part *part = combined->sampled;

    if (part == NULL)
        return;
    const Synopsis *synopsis = part->synopsis;
    const Sampling *sampling = &synopsis->sampling;
    double run = part->groups != NULL ? sampling->clustering[synopsis->shape.dims] : 1;
    Real rows, sum, typical = 0;

    EACH_AXIS (a, part->box.constrained)
        run = fmax(run, sampling->clustering[a]);
    Real missed = run * run * sampling->weight * sampling->weight;
    combined->tally.count.variance +=
        combined->widening * between_replicates(combined->counts, sampling->replicates, &rows) + missed;
    combined->tally.sum.variance +=
        combined->widening * between_replicates(combined->sums, sampling->replicates, &sum);
    if (rows > 0) {
        typical = sum / rows;
    } else if (part->axis != NO_AXIS &&
               synopsis->extents[part->axis].low <= synopsis->extents[part->axis].high) {
        Coding coding = synopsis->shape.codings[part->axis];
        typical = fmaxl(fabsl(unit_value(coding, synopsis->extents[part->axis].low) - centre),
                        fabsl(unit_value(coding, synopsis->extents[part->axis].high) - centre));
    }
    combined->tally.sum.variance += missed * typical * typical;
    memset(combined->counts, 0, sizeof combined->counts);
    memset(combined->sums, 0, sizeof combined->sums);
    combined->sampled = NULL;
}

/* Student's t over the normal deviate z, squared: the Cornish-Fisher series. */
static double student_widening(double z, int freedom)
{
    double q = z * z, n = freedom;
    double ratio = 1 + (q + 1) / (4 * n) + ((5 * q + 16) * q + 3) / (96 * n * n) +
                   (((3 * q + 19) * q + 17) * q - 15) / (384 * n * n * n);
    return ratio * ratio;
}

/* `within`, if given, restricts each part's axis; with `summing`, that axis is also summed about `centre`. */
static KdeStatus combine(const Host *host, const Part *parts, size_t count, const ValueSet *within,
                         bool summing, Real centre, double z, Combined *combined)
{
    *combined = (Combined){
        .tally = empty_tally(), .certain = true, .widening = student_widening(z, MAX_REPLICATES - 1)};
    for (const Part *part = parts; part < parts + count; part++) {
        const Synopsis *synopsis = part->synopsis;
        Real unit = summing ? raw_per_unit(synopsis->shape.codings[part->axis]) : 1,
             weight = synopsis->sampling.weight;
        Question question = {&part->box, part->groups, part->group_count, summing ? part->axis : NO_AXIS,
                             centre * unit};
        Tally tally;
        Box box;

        if (within != NULL) {
            box = part->box;
            box_restrict(host, &box, part->axis, *within);
            question.box = &box;
        }
        KDE_TRY(tally_box(host, synopsis, &question, &tally));
        add_quantity(&combined->tally.count, &tally.count, weight, 1);
        if (summing) {
            add_quantity(&combined->tally.sum, &tally.sum, weight, unit);
            tally_reach(&combined->tally, tally.lowest / unit, tally.highest / unit);
        }
        combined->certain &= synopsis->kind != SYNOPSIS_TEXTBOOK && synopsis->sampling.replicates == 0;
        if (combined->sampled != NULL && combined->sampled->table != part->table)
            close_replicates(combined, centre);
        if (synopsis->sampling.replicates > 0) {
            combined->sampled = part;
            combined->counts[synopsis->sampling.replicate] += tally.count.value * weight;
            combined->sums[synopsis->sampling.replicate] += tally.sum.value * weight / unit;
        }
    }
    close_replicates(combined, centre);
    return KDE_OK;
}

KdeStatus count_within(const Host *host, const Part *parts, size_t count, ValueSet set, Quantity *rows)
{
    Combined combined;

    KDE_TRY(combine(host, parts, count, &set, false, 0, 0, &combined));
    *rows = combined.tally.count;
    if (!combined.certain) {
        rows->least = 0;
        rows->most = rows->value;
    }
    return KDE_OK;
}

/* `grain` is the least that the truth can be off by, if it is off at all. */
static Answer describe(const Quantity *measure, bool certain, double z, Real grain)
{
    Real reach = measure->variance > 0 ? z * sqrtl(measure->variance) + grain / 2 : 0,
         unbiased = measure->value - measure->bias;
    Answer answer = {.has_interval = true,
                     .has_bounds = certain,
                     .estimate = measure->value,
                     .low = fminl(unbiased - reach, measure->value),
                     .high = fmaxl(unbiased + reach, measure->value),
                     .at_least = measure->least,
                     .at_most = fmaxl(measure->most, measure->least)};

    if (certain) {
        answer.estimate = KDE_CLAMP(answer.estimate, answer.at_least, answer.at_most);
        answer.low = KDE_CLAMP(answer.low, answer.at_least, answer.estimate);
        answer.high = KDE_CLAMP(answer.high, answer.estimate, answer.at_most);
    }
    return answer;
}

/* The error of a ratio is that of the sum of deviations from it, over the count. */
static KdeStatus describe_average(const Host *host, const Part *parts, size_t count, const Combined *totals,
                                  double z, Answer *answer)
{
    const Tally *tally = &totals->tally;
    Real mean = KDE_CLAMP(tally->sum.value / tally->count.value, tally->lowest, tally->highest);
    bool exact =
        totals->certain && tally->count.least == tally->count.most && tally->sum.least == tally->sum.most;
    Quantity ratio = {mean, mean, mean, 0, 0};
    Combined about;

    if (z > 0 && !exact) {
        KDE_TRY(combine(host, parts, count, &finite_values, true, mean, z, &about));
        const Quantity *deviations = &about.tally.sum;
        Real fewest = tally->count.least, most = tally->count.most;
        Real unbiased_rows = fmaxl(tally->count.value - tally->count.bias, HALF_A_ROW);
        /* Few rows make the count itself unsure, and the ratio wilder than its first-order error. */
        Real rows = fmaxl(unbiased_rows - sqrtl(tally->count.variance), unbiased_rows / 2);
        ratio.least = fewest > 0 ? fmaxl(mean + deviations->least / (deviations->least < 0 ? fewest : most),
                                         tally->lowest)
                                 : tally->lowest;
        ratio.most = fewest > 0 ? fminl(mean + deviations->most / (deviations->most > 0 ? fewest : most),
                                        tally->highest)
                                : tally->highest;
        ratio.variance = deviations->variance / (rows * rows);
        ratio.bias = (deviations->bias - deviations->value) / unbiased_rows;
    }
    *answer = describe(&ratio, totals->certain, z, 0);
    answer->estimate = mean;
    answer->low = fminl(answer->low, mean);
    answer->high = fmaxl(answer->high, mean);
    return KDE_OK;
}

/* NaN and the infinities swallow a sum. If it is unsure whether one is in the box, so is the answer. */
static KdeStatus apply_specials(const Host *host, const Part *parts, size_t count, Answer *answer)
{
    static const Real values[SPECIAL_CLASSES] = {0, -HUGE_VALL, HUGE_VALL, NAN};
    Real likely = 0, sure = 0, possible = 0;
    unsigned present = 0;

    for (size_t p = 0; p < count; p++)
        present |= parts[p].synopsis->extents[parts[p].axis].specials;
    for (int c = CLASS_MINUS_INFINITY; c < SPECIAL_CLASSES; c++) {
        Quantity rows = {0};
        if (present & CLASS_BIT(c))
            KDE_TRY(count_within(host, parts, count, (ValueSet){CLASS_BIT(c), 0, NULL}, &rows));
        likely += rows.value >= HALF_A_ROW ? values[c] : 0;
        sure += rows.least > 0 ? values[c] : 0;
        possible += rows.most > 0 ? values[c] : 0;
    }
    if (possible == 0)
        return KDE_OK;
    bool settled = isnan(sure) || sure == possible;
    if (likely != 0) {
        answer->is_null = false;
        answer->estimate = likely;
    }
    answer->may_be_empty &= sure == 0;
    answer->has_interval = answer->has_bounds = settled;
    answer->low = answer->high = answer->at_least = answer->at_most = sure;
    return KDE_OK;
}

KdeStatus answer_aggregate(const Host *host, const Part *parts, size_t count, Aggregate aggregate,
                           double confidence, Answer *answer)
{
    double z = confidence > 0 ? fmax(normal_quantile((1 + confidence) / 2), 1e-12) : 0;
    bool summing = aggregate != AGGREGATE_COUNT;
    Combined totals;

    KDE_TRY(combine(host, parts, count, summing ? &finite_values : NULL, summing, 0, z, &totals));
    const Tally *tally = &totals.tally;
    Answer rows = describe(&tally->count, totals.certain, z, 1);
    rows.low = fmaxl(rows.low, 0);
    rows.may_be_empty = rows.low < HALF_A_ROW;
    if (!summing) {
        *answer = rows;
        return KDE_OK;
    }

    bool none = rows.estimate < HALF_A_ROW;
    if (aggregate == AGGREGATE_SUM) {
        Real grain = tally->count.variance > 0 ? sqrtl(tally->sum.variance / tally->count.variance) : 0;
        Real largest = fmaxl(fabsl(tally->lowest), fabsl(tally->highest));
        *answer = describe(&tally->sum, totals.certain, z, fminl(grain, largest));
        answer->has_interval = answer->has_bounds ? rows.at_most > 0 : rows.high > 0;
        answer->has_bounds &= rows.at_most > 0;
    } else if (none) {
        bool possible = totals.certain && rows.at_most > 0;
        *answer = (Answer){.has_interval = possible,
                           .has_bounds = possible,
                           .low = tally->lowest,
                           .high = tally->highest,
                           .at_least = tally->lowest,
                           .at_most = tally->highest};
    } else {
        KDE_TRY(describe_average(host, parts, count, &totals, z, answer));
    }
    answer->is_null = none;
    answer->may_be_empty = rows.may_be_empty && (totals.certain ? rows.at_most > 0 : rows.high > 0);
    return apply_specials(host, parts, count, answer);
}
