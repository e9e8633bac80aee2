/* The function of the row trigger, which is on every writer's path. It never runs a user's code. */
#include "tracking/log_buffers.h"

#include "access/htup_details.h"
#include "commands/trigger.h"

#include "tracking/log_trigger.h"
#include "tracking/worker_launch.h"

/* Its arguments are trusted, and only this library makes an internal trigger of it. */
static const TriggerData *require_log_trigger(FunctionCallInfo fcinfo)
{
    const TriggerData *trigger = (const TriggerData *)fcinfo->context;

    if (!CALLED_AS_TRIGGER(fcinfo) || !trigger->tg_trigger->tgisinternal)
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is the trigger that kde_build puts on a table"));
    return trigger;
}

/* The trigger fires at the end of the statement, when other commands may have run since the change. */
static RowChange change_of_event(const TriggerData *trigger)
{
    HeapTupleHeader row = trigger->tg_trigtuple->t_data;

    if (TRIGGER_FIRED_BY_INSERT(trigger->tg_event))
        return (RowChange){.after = trigger->tg_trigslot, .command = HeapTupleHeaderGetCmin(row)};
    if (TRIGGER_FIRED_BY_DELETE(trigger->tg_event))
        return (RowChange){.before = trigger->tg_trigslot, .command = HeapTupleHeaderGetCmax(row)};
    return (RowChange){.before = trigger->tg_trigslot,
                       .after = trigger->tg_newslot,
                       .command = HeapTupleHeaderGetCmin(trigger->tg_newtuple->t_data)};
}

/* Its FmgrInfo lasts for one statement, and so within one subtransaction. */
KDE_SQL_FUNCTION(kde_log_change)
{
    const TriggerData *trigger = require_log_trigger(fcinfo);

    if (fcinfo->flinfo->fn_extra == NULL) {
        fcinfo->flinfo->fn_extra =
            find_log_buffer(trigger->tg_relation, columns_of_trigger(trigger->tg_trigger));
        wake_worker();
    }
    buffer_change(fcinfo->flinfo->fn_extra, change_of_event(trigger));
    return PointerGetDatum(NULL);
}
