#include "executor/partial_scan.h"

#include "executor/scan_rows.h"
#include "intervals/combine.h"

typedef struct PartialScan {
    CustomScanState scan;
    size_t next;
} PartialScan;

static bool fill_partial(CustomScanState *node, TupleTableSlot *slot)
{
    PartialScan *state = (PartialScan *)node;
    const List *places = ((CustomScan *)node->ss.ps.plan)->custom_private;
    const PartialSource *source =
        (PartialSource *)DatumGetPointer(node->ss.ps.state->es_param_exec_vals[linitial_int(places)].value);
    const KeyedPartials *partials = source->combiner.partials;

    if (state->next >= partials->count)
        return false;
    const NullableDatum *keys = partials->items[state->next].keys;
    slot->tts_values[0] = handle_of_partial(source, state->next);
    slot->tts_isnull[0] = false;
    for (int column = 1; column < list_length(places); column++) {
        int key = list_nth_int(places, column);
        slot->tts_isnull[column] = key == NO_KEY || keys[key].isnull;
        slot->tts_values[column] = key == NO_KEY ? (Datum)0 : keys[key].value;
    }
    state->next++;
    return true;
}

static TupleTableSlot *execute_scan(CustomScanState *node)
{
    return next_scanned_row(node, fill_partial);
}

static void rewind_scan(CustomScanState *node)
{
    ((PartialScan *)node)->next = 0;
}

static void begin_scan(CustomScanState *node, EState *estate, int flags)
{
    rewind_scan(node);
}

static Node *create_state(CustomScan *plan)
{
    static const CustomExecMethods methods = {.CustomName = "kdeaqp partials",
                                              .BeginCustomScan = begin_scan,
                                              .ExecCustomScan = execute_scan,
                                              .EndCustomScan = rewind_scan,
                                              .ReScanCustomScan = rewind_scan};
    PartialScan *state = (PartialScan *)newNode(sizeof(PartialScan), T_CustomScanState);

    state->scan.methods = &methods;
    return (Node *)state;
}

const CustomScanMethods partial_scan_methods = {"kdeaqp partials", create_state};
