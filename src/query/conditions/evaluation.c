#include "query/conditions/evaluation.h"

#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "pg/bridge.h"
#include "pg/expression.h"

void evaluator_init(Evaluator *evaluator, int input_count, volatile bool *harmless)
{
    evaluator->inputs = palloc0(sizeof(ParamExecData) * input_count);
    evaluator->harmless = harmless;
    evaluator->context = (ExprContext){.type = T_ExprContext,
                                       .ecxt_per_query_memory = CurrentMemoryContext,
                                       .ecxt_per_tuple_memory = AllocSetContextCreate(
                                           CurrentMemoryContext, "kdeaqp values", ALLOCSET_DEFAULT_SIZES),
                                       .ecxt_param_exec_vals = evaluator->inputs};
}

Formula *formula_of(Expr *expression)
{
    Formula *formula = palloc(sizeof(Formula));

    *formula = (Formula){.expression = expression, .memory = CurrentMemoryContext};
    return formula;
}

NullableDatum evaluate_compiled(Evaluator *evaluator, Formula *formula)
{
    bool harmless = *evaluator->harmless;
    NullableDatum result;

    if (formula->state == NULL) {
        MemoryContext caller = MemoryContextSwitchTo(formula->memory);
        formula->users_code = !only_built_in((Node *)formula->expression);
        formula->state = ExecInitExpr(formula->expression, NULL);
        MemoryContextSwitchTo(caller);
    }
    *evaluator->harmless = harmless && !formula->users_code;
    result.value = ExecEvalExprSwitchContext(formula->state, &evaluator->context, &result.isnull);
    *evaluator->harmless = harmless;
    return result;
}

void tuples_init(Tuples *tuples, const List *formulas)
{
    int width = list_length(formulas);

    *tuples = (Tuples){.host = host_in(CurrentMemoryContext),
                       .width = width,
                       .lengths = palloc(sizeof(int16) * width),
                       .by_value = palloc(width)};
    initStringInfo(&tuples->image);
    for (int i = 0; i < width; i++)
        get_typlenbyval(exprType((Node *)((const Formula *)list_nth(formulas, i))->expression),
                        &tuples->lengths[i], &tuples->by_value[i]);
}

Datum copy_value(Datum value, int16 length, bool by_value)
{
    return length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(value)) : datumCopy(value, by_value, length);
}

static inline void append_bytes(StringInfo image, const void *bytes, int size)
{
    if (image->len + size >= image->maxlen)
        enlargeStringInfo(image, size);
    memcpy(image->data + image->len, bytes, size);
    image->len += size;
}

static void append_image(StringInfo image, NullableDatum value, int length, bool by_value)
{
    const char *bytes = DatumGetPointer(value.value);
    struct varlena *plain = NULL;

    if (!value.isnull && length == -1) {
        plain = PG_DETOAST_DATUM_PACKED(value.value);
        bytes = VARDATA_ANY(plain);
        length = (int)VARSIZE_ANY_EXHDR(plain);
    } else if (!value.isnull && length < 0) {
        length = (int)strlen(bytes);
    }
    uint8 head = value.isnull ? UINT8_MAX : Min(length, UINT8_MAX - 1);
    append_bytes(image, &head, 1);
    if (head == UINT8_MAX - 1)
        append_bytes(image, &length, sizeof length);
    if (!value.isnull && by_value)
        append_bytes(image, &value.value, sizeof(Datum));
    else if (!value.isnull)
        append_bytes(image, bytes, length);
    if (plain != NULL && (Pointer)plain != DatumGetPointer(value.value))
        pfree(plain);
}

int tuples_intern(Tuples *tuples, const NullableDatum *values)
{
    size_t known = tuples->images.count;

    tuples->image.len = 0;
    for (int i = 0; i < tuples->width; i++)
        append_image(&tuples->image, values[i], tuples->lengths[i], tuples->by_value[i]);
    size_t index = labels_intern(&tuples->host, &tuples->images,
                                 (Bytes){(const uint8_t *)tuples->image.data, tuples->image.len});
    if (index < known)
        return (int)index;

    MemoryContext caller = MemoryContextSwitchTo(tuples->host.arena);
    tuples->values = (NullableDatum **)kde_grow(&tuples->host, (void *)tuples->values, known,
                                                &tuples->capacity, sizeof(NullableDatum *));
    NullableDatum *copy = tuples->values[index] = palloc(sizeof(NullableDatum) * tuples->width);
    for (int i = 0; i < tuples->width; i++)
        copy[i] = (NullableDatum){
            .value =
                values[i].isnull ? 0 : copy_value(values[i].value, tuples->lengths[i], tuples->by_value[i]),
            .isnull = values[i].isnull};
    MemoryContextSwitchTo(caller);
    return (int)index;
}
