/* Adds rows that no synopsis holds, by reading them under the query's snapshot. */
#include "query/reading/read_segment.h"

#include "access/table.h"
#include "access/tableam.h"
#include "utils/snapmgr.h"

#include "pg/expression.h"
#include "pg/keys.h"

typedef struct Reader {
    Lookup *lookup;
    ExprContext context;
    int count, inputs[FIRST_JOINED_INPUT];
    const Column *columns[FIRST_JOINED_INPUT];
    ExprState *expressions[FIRST_JOINED_INPUT];
    uint32 keyed; /* a bit for each input that a pass adds up */
    const Origin *origin;
} Reader;

/* A table's own column of the same name or text, whose number may differ. */
static const Column *own_column(Oid relid, const StoredSynopsis *stored, const Column *column)
{
    List *columns = stored != NULL ? stored_columns(stored) : NIL;
    int place = column_position(columns, column->name);

    return columns != NIL && place >= 0 ? list_nth(columns, place) : definition_column(relid, column->name);
}

static void start_reader(Reader *reader, Oid relid, const StoredSynopsis *stored)
{
    Lookup *lookup = reader->lookup;
    Origin origin = {.replicate = -1, .weight = 1};
    ListCell *cell;

    reader->context = lookup->evaluator.context;
    for (int input = 0; input < FIRST_JOINED_INPUT; input++) {
        if (lookup->analysis->columns[input] == NULL)
            continue;
        const Column *column = reader->columns[reader->count] =
            own_column(relid, stored, lookup->analysis->columns[input]);
        reader->expressions[reader->count] =
            column->expression != NULL ? ExecInitExpr(column->expression, NULL) : NULL;
        reader->inputs[reader->count++] = input;
        if (input < FIRST_GROUP_INPUT) {
            origin.codings[input] = coding_of_type(column->type, column->typmod);
            origin.spellings[input] = spelling_of_type(column->type, column->typmod);
        }
    }
    reader->origin = find_origin(lookup, origin);
    foreach (cell, lookup->analysis->passes) {
        const Pass *pass = lfirst(cell);
        reader->keyed |= pass->spread_axis != NO_AXIS ? 1U << pass->spread_axis : 0;
        for (int m = 0; m < pass->measure_count; m++)
            reader->keyed |= 1U << pass->columns[m];
    }
}

/* A numeric with more places than those before it starts another origin. */
static void read_key(Reader *reader, int input, KnownRow *row)
{
    const ParamExecData *value = &reader->lookup->evaluator.inputs[input];

    for (;;) {
        uint8_t needed_scale = 0;
        row->classes[input] = value->isnull ? CLASS_NULL
                                            : key_of_datum(reader->lookup->analysis->columns[input]->type,
                                                           reader->origin->codings[input], value->value,
                                                           &row->keys[input], &needed_scale);
        if (needed_scale == 0)
            return;
        Origin wider = *reader->origin;
        wider.codings[input] = coding_with_scale(needed_scale);
        reader->origin = find_origin(reader->lookup, wider);
    }
}

/* So does a value that is written otherwise than those before it. */
static void read_spelling(Reader *reader, int input)
{
    Lookup *lookup = reader->lookup;
    Oid type = lookup->analysis->columns[input]->type;
    Spelling spelling = reader->origin->spellings[input];

    if (!type_has_spellings(type))
        return;
    spelling = reader->origin->codings[input].rounded
                   ? SPELLING_UNKNOWN
                   : spelling_merge(spelling, spelling_of_datum(type, lookup->evaluator.inputs[input].value));
    if (spelling == reader->origin->spellings[input])
        return;
    Origin other = *reader->origin;
    other.spellings[input] = spelling;
    reader->origin = find_origin(lookup, other);
    if (spelling == SPELLING_UNKNOWN)
        mark_misspelled_calls(lookup, 1U << input);
}

static void add_row(Reader *reader, TupleTableSlot *slot)
{
    Lookup *lookup = reader->lookup;
    Analysis *analysis = lookup->analysis;
    KnownRow row;
    ListCell *cell;

    CHECK_FOR_INTERRUPTS();
    evaluator_reset(&lookup->evaluator);
    reader->context.ecxt_scantuple = slot;
    for (int i = 0; i < reader->count; i++) {
        ParamExecData *input = &lookup->evaluator.inputs[reader->inputs[i]];
        input->value =
            reader->expressions[i] != NULL
                ? ExecEvalExprSwitchContext(reader->expressions[i], &reader->context, &input->isnull)
                : slot_getattr(slot, reader->columns[i]->number, &input->isnull);
    }
    for (int i = 0; i < reader->count && reader->inputs[i] < KDE_MAX_DIMS; i++) {
        int a = reader->inputs[i];
        if (analysis->axes[a] != NULL &&
            (row.axis_classes[a] = classify(&lookup->evaluator, analysis->axes[a])) == FILTERED_OUT)
            return;
    }
    if ((row.group_class = classify(&lookup->evaluator, &analysis->groups)) == FILTERED_OUT)
        return;
    row.times = 1;
    MemoryContext caller = MemoryContextSwitchTo(reader->context.ecxt_per_tuple_memory);
    for (uint32 rest = reader->keyed; rest != 0; rest &= rest - 1) {
        int input = __builtin_ctz(rest);
        read_key(reader, input, &row);
        if (row.classes[input] == CLASS_FINITE)
            read_spelling(reader, input);
    }
    MemoryContextSwitchTo(caller);
    foreach (cell, analysis->passes)
        add_known_row(lookup, lfirst(cell), reader->origin, &row);
}

void release_table(Lookup *lookup)
{
    if (lookup->slot != NULL)
        ExecDropSingleTupleTableSlot(lookup->slot);
    if (lookup->scan != NULL)
        table_endscan(lookup->scan);
    if (lookup->table != NULL)
        table_close(lookup->table, NoLock);
    lookup->slot = NULL;
    lookup->scan = NULL;
    lookup->table = NULL;
}

void add_table_rows(Lookup *lookup, Oid relid, const StoredSynopsis *stored, const ItemPointerData *rows,
                    size_t count)
{
    Reader reader = {.lookup = lookup};

    start_reader(&reader, relid, stored);
    lookup->table = table_open(relid, AccessShareLock);
    lookup->slot = table_slot_create(lookup->table, NULL);
    if (rows == NULL)
        lookup->scan = table_beginscan(lookup->table, GetActiveSnapshot(), 0, NULL);
    for (; rows == NULL && table_scan_getnextslot(lookup->scan, ForwardScanDirection, lookup->slot);
         lookup->reply->new_rows++)
        add_row(&reader, lookup->slot);
    for (size_t i = 0; i < count; i++, lookup->reply->new_rows++) {
        ItemPointerData place = rows[i];
        if (!table_tuple_fetch_row_version(lookup->table, &place, SnapshotAny, lookup->slot))
            elog(ERROR, "a new row of table %u has vanished", relid);
        pgstat_count_heap_getnext(lookup->table);
        add_row(&reader, lookup->slot);
    }
    release_table(lookup);
}
