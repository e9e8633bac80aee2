#include "query/conditions/linear_value.h"

#include <float.h>

#include "pg/keys.h"

/* Field by field, since this runs for each call and partial, and most of the terms are not used. */
static void set_constant(Linear *linear, Oid type, NullableDatum value)
{
    bool is_number = !value.isnull && is_number_type(type);

    linear->is_null = value.isnull;
    linear->constant = value.value;
    linear->offset = is_number ? number_of_datum(type, value.value) : whole_number(0);
    linear->offset_size = fabsl(number_value(linear->offset));
    linear->rounding = 0;
    linear->term_count = 0;
}

static void set_measure(Linear *linear, int input)
{
    set_constant(linear, InvalidOid, (NullableDatum){0});
    linear->term_count = 1;
    linear->terms[0] = (LinearTerm){.input = input, .factor = whole_number(1), .fallback = whole_number(0)};
}

/* False if the factor is not finite. */
static bool multiply_linear(Linear *linear, Number factor)
{
    linear->offset = number_multiply(linear->offset, factor);
    linear->offset_size *= fabsl(number_value(factor));
    for (int t = 0; t < linear->term_count; t++) {
        LinearTerm *term = &linear->terms[t];

        term->factor = number_multiply(term->factor, factor);
        term->fallback = number_multiply(term->fallback, factor);
    }
    return isfinite(number_value(factor));
}

static void negate_linear(Linear *linear)
{
    (void)multiply_linear(linear, whole_number(-1));
}

/* False if the offset is then not finite. */
static bool add_linear(Linear *linear, const Linear *other)
{
    linear->offset = number_add(linear->offset, other->offset);
    linear->offset_size += other->offset_size;
    for (int t = 0; t < other->term_count; t++)
        linear->terms[linear->term_count++] = other->terms[t];
    return isfinite(number_value(linear->offset));
}

static void coalesce_linear(Linear *linear, const Linear *fallback)
{
    LinearTerm *term = &linear->terms[0];

    if (linear->is_null) {
        *linear = *fallback;
        return;
    }
    if (linear->term_count != 1 || term->has_fallback || fallback->is_null)
        return;

    /* A fallback is kept less the offset. If that has more places, adding it back gives other digits. */
    double own_rounding = linear->offset.scale > fallback->offset.scale ? DBL_EPSILON : 0;
    term->has_fallback = true;
    term->fallback = number_add(fallback->offset, number_multiply(linear->offset, whole_number(-1)));
    linear->offset_size += fallback->offset_size;
    linear->rounding += fallback->rounding + own_rounding;
}

static bool apply_operator(FormKind kind, Linear *left, Linear *right)
{
    left->rounding += right->rounding;
    left->is_null |= right->is_null;
    if (left->is_null)
        return true;

    if (kind == FORM_PRODUCT)
        return multiply_linear(left, right->offset);
    if (kind == FORM_QUOTIENT)
        return multiply_linear(left, floating_number(1 / number_value(right->offset)));
    if (kind == FORM_DIFFERENCE)
        negate_linear(right);
    return add_linear(left, right);
}

static bool evaluate_operator(Evaluator *evaluator, const Form *form, Linear *linear)
{
    Linear right;

    if (!evaluate_form(evaluator, form->left, linear))
        return false;
    if (form->kind == FORM_NEGATION) {
        negate_linear(linear);
        return true;
    }

    if (!evaluate_form(evaluator, form->right, &right))
        return false;
    if (form->kind == FORM_COALESCE) {
        coalesce_linear(linear, &right);
        return true;
    }
    return apply_operator(form->kind, linear, &right);
}

bool evaluate_form(Evaluator *evaluator, const Form *form, Linear *linear)
{
    if (form->kind == FORM_CONSTANT) {
        set_constant(linear, form->type, evaluate(evaluator, form->formula));
    } else if (form->kind == FORM_MEASURE) {
        set_measure(linear, form->input);
    } else if (form->kind == FORM_CASE) {
        const Form *branch = holds(evaluator, form->formula) ? form->left : form->right;

        if (!evaluate_form(evaluator, branch, linear))
            return false;
    } else if (!evaluate_operator(evaluator, form, linear)) {
        return false;
    }
    linear->rounding += form->rounding;
    return true;
}
