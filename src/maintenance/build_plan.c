#include "maintenance/build_plan.h"

#include "pg/keys.h"

List *columns_to_scan(const BuildPlan *plan, int first, int count, const List *group_by)
{
    List *axes_and_measures = list_concat_copy(plan->spec->columns, plan->spec->measures);
    List *keyed = list_truncate(list_copy_tail(axes_and_measures, first), count);

    return list_concat(keyed, group_by);
}

const List *tree_group_columns(const BuildPlan *plan)
{
    return plan->tree_has_groups ? plan->spec->group_by : NIL;
}

bool widen_codings(BuildPlan *plan, const uint8_t *needed_scales, int first, int count)
{
    bool widened = false;

    for (int c = 0; c < count; c++) {
        Coding *coding = &plan->shape.codings[first + c];

        if (needed_scales[c] > coding->scale && !coding->floating) {
            *coding = coding_with_scale(needed_scales[c]);
            widened = true;
        }
    }
    return widened;
}
