/* kde_advise and kde_explain. */
#include "pg/sql_values.h"

#include "advisor/advise_workload.h"
#include "advisor/explain_query.h"
#include "catalog/definition_text.h"
#include "pg/sql_arguments.h"
#include "pg/sql_results.h"

typedef enum {
    ARG_QUERIES,
    ARG_MAX_BYTES
} AdviseArgument;

static void add_advice_row(FunctionCallInfo fcinfo, const Proposal *proposal)
{
    Datum values[] = {ObjectIdGetDatum(proposal->relid),
                      CStringGetTextDatum(build_command(proposal->relid, proposal->definition)),
                      Int32GetDatum(bms_num_members(proposal->queries)),
                      Int64GetDatum(proposal->definition->max_bytes)};
    bool nulls[lengthof(values)] = {false};

    add_result_row(fcinfo, values, nulls);
}

KDE_SQL_FUNCTION(kde_advise)
{
    int64 max_bytes = read_max_bytes(fcinfo, ARG_MAX_BYTES);
    ListCell *cell;

    begin_result_set(fcinfo);
    Workload workload = PG_ARGISNULL(ARG_QUERIES)
                            ? recorded_workload()
                            : given_workload(strings_of_array(PG_GETARG_DATUM(ARG_QUERIES)));
    List *advice = advise_workload(&workload, max_bytes);
    foreach (cell, advice)
        add_advice_row(fcinfo, lfirst(cell));
    return (Datum)0;
}

KDE_SQL_FUNCTION(kde_explain)
{
    require_argument(fcinfo, 0, "query");
    begin_result_set(fcinfo);

    Explanation explanation = explain_query(text_to_cstring(PG_GETARG_TEXT_PP(0)));
    Datum values[] = {BoolGetDatum(explanation.reason == NULL), text_or_nothing(explanation.synopsis),
                      text_or_nothing(explanation.reason), text_or_nothing(explanation.command)};
    bool nulls[] = {false, explanation.synopsis == NULL, explanation.reason == NULL,
                    explanation.command == NULL};

    add_result_row(fcinfo, values, nulls);
    return (Datum)0;
}
