#include "query/box_request.h"

#include "pg/keys.h"
#include "pg/number.h"

static Oid result_type_of(Aggregate aggregate, const Column *column)
{
    if (aggregate == AGGREGATE_COUNT)
        return INT8OID;
    return aggregate == AGGREGATE_QUANTILE && is_time_type(column->type) ? column->type : FLOAT8OID;
}

Call call_on_column(Aggregate aggregate, const Column *column)
{
    if ((aggregate == AGGREGATE_SUM || aggregate == AGGREGATE_AVG) && !is_number_type(column->type))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" has type %s, which has no sum or average", column->name,
                       format_type_be(column->type)),
                errhint("Count it, or name a numeric column."));

    /* Times are not interpolated. */
    Oid result_type = result_type_of(aggregate, column);
    return (Call){.kind = (CallKind)aggregate,
                  .argument = column != NULL ? column_value(column) : NULL,
                  .result_type = result_type,
                  .discrete = is_time_type(result_type)};
}

Answer answer_box(Oid relid, List *clauses, Call call, double confidence, bool quiet)
{
    Request request = {.relid = relid,
                       .clauses = clauses,
                       .calls = list_make1(&call),
                       .confidence = confidence,
                       .quiet = quiet};
    Reply reply = lookup_run(&request);

    raise_refusal(&request, reply.refusal);
    return reply.rows[0].outcomes[0].answer;
}

Datum float8_of_estimate(Real estimate)
{
    return datum_of_number(FLOAT8OID, floating_number(estimate));
}
