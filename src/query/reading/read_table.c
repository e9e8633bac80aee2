#include "query/reading/read_table.h"

#include "access/table.h"
#include "access/tableam.h"
#include "port/pg_bitutils.h"
#include "utils/snapmgr.h"

#include "pg/column_reader.h"
#include "pg/expression.h"
#include "pg/keys.h"
#include "query/conditions/class_memo.h"
#include "query/reading/read_segment.h"

/* How one input is read from a row. */
typedef struct RowInput {
    int input;
    ColumnReader column;
    Dimension *dimension; /* if it is an axis that the query tells values of apart */
} RowInput;

typedef struct TableReader {
    const Analysis *analysis;
    Evaluator *evaluator;
    ExprContext context;
    RowInput inputs[FIRST_JOINED_INPUT]; /* ascending */
    int input_count;
    List *columns; /* of the inputs, as the table has them */
    uint32 keyed;  /* a bit for each input that a pass adds up */
    Partials *partials;
    const Origin *origin; /* that has suited every row so far */
} TableReader;

/* A table's own column of the same name or text, whose number may differ. */
static const Column *own_column(const Source *source, const Column *column)
{
    if (source->stored != NULL) {
        List *columns = stored_columns(source->stored);
        int place = column_position(columns, column->name);

        if (place >= 0)
            return list_nth(columns, place);
    }
    return definition_column(source->relid, column->name);
}

static uint32 keyed_inputs(const Analysis *analysis)
{
    uint32 keyed = 0;
    ListCell *cell;

    foreach (cell, analysis->passes) {
        const Pass *pass = lfirst(cell);

        if (pass->quantile_axis != NO_AXIS)
            keyed |= 1U << pass->quantile_axis;
        for (int m = 0; m < pass->measure_count; m++)
            keyed |= 1U << pass->inputs[m];
    }
    return keyed;
}

static void prepare_inputs(TableReader *reader, const Source *source)
{
    Origin origin = {.replicate = NOT_SAMPLED, .weight = 1};

    for (int input = 0; input < FIRST_JOINED_INPUT; input++) {
        if (reader->analysis->inputs.columns[input] == NULL)
            continue;

        const Column *column = own_column(source, reader->analysis->inputs.columns[input]);
        Dimension *dimension = input < KDE_MAX_DIMS ? reader->analysis->dimensions.axes[input] : NULL;

        reader->columns = lappend(reader->columns, (void *)column);
        reader->inputs[reader->input_count++] =
            (RowInput){.input = input, .column = reader_of_column(column), .dimension = dimension};
        if (input < FIRST_GROUP_INPUT) {
            origin.codings[input] = coding_of_type(column->type, column->typmod);
            origin.spellings[input] = spelling_of_type(column->type, column->typmod);
        }
    }
    reader->origin = find_origin(reader->partials, &origin);
}

static inline void set_row_inputs(TableReader *reader)
{
    for (int i = 0; i < reader->input_count; i++)
        set_input(reader->evaluator, reader->inputs[i].input,
                  read_column(reader->inputs[i].column, &reader->context));
}

static inline int class_on_axis(const TableReader *reader, const RowInput *own)
{
    const ParamExecData *value = &reader->evaluator->inputs[own->input];
    Oid type = own->dimension->type;
    int64_t key = 0;

    if (value->isnull || type == NUMERICOID ||
        key_of_datum(type, reader->origin->codings[own->input], value->value, &key, NULL) != CLASS_FINITE ||
        !key_tells_value(type, key))
        return classify(reader->evaluator, own->dimension);

    int class = remembered_class(own->dimension, key);
    return class != CLASS_NOT_KNOWN ? class : learn_class(reader->evaluator, own->dimension, key);
}

/* False if a filter leaves the row out. */
static inline bool classify_row(const TableReader *reader, KnownRow *row)
{
    for (const RowInput *own = reader->inputs; own < reader->inputs + reader->input_count; own++) {
        if (own->dimension == NULL)
            continue;
        row->axis_classes[own->input] = class_on_axis(reader, own);
        if (row->axis_classes[own->input] == FILTERED_OUT)
            return false;
    }

    const Dimension *groups = reader->analysis->dimensions.groups;
    row->group_class = has_one_class(groups) ? 0 : classify(reader->evaluator, groups);
    return row->group_class != FILTERED_OUT;
}

/* A numeric with more places than those before it starts another origin. */
static ValueClass key_of_input(TableReader *reader, int input, Datum value, int64_t *key)
{
    Oid type = reader->analysis->inputs.columns[input]->type;

    for (;;) {
        uint8_t needed_scale = 0;
        ValueClass class = key_of_datum(type, reader->origin->codings[input], value, key, &needed_scale);

        if (needed_scale == 0)
            return class;

        Origin wider = *reader->origin;
        wider.codings[input] = coding_with_scale(needed_scale);
        reader->origin = find_origin(reader->partials, &wider);
    }
}

/* So does a value that is written otherwise than those before it. */
static void note_spelling(TableReader *reader, int input, Datum value)
{
    Oid type = reader->analysis->inputs.columns[input]->type;
    Spelling before = reader->origin->spellings[input];
    Spelling spelling = SPELLING_UNKNOWN;

    if (!type_has_spellings(type))
        return;
    if (!reader->origin->codings[input].rounded)
        spelling = spelling_merge(before, spelling_of_datum(type, value));
    if (spelling == before)
        return;

    Origin other = *reader->origin;
    other.spellings[input] = spelling;
    reader->origin = find_origin(reader->partials, &other);
    if (spelling == SPELLING_UNKNOWN)
        reader->partials->unspelled |= 1U << input;
}

static void read_keys(TableReader *reader, KnownRow *row)
{
    MemoryContext caller = MemoryContextSwitchTo(reader->context.ecxt_per_tuple_memory);

    for (uint32 rest = reader->keyed; rest != 0; rest &= rest - 1) {
        int input = pg_rightmost_one_pos32(rest);
        const ParamExecData *value = &reader->evaluator->inputs[input];

        if (value->isnull) {
            row->value_classes[input] = CLASS_NULL;
            continue;
        }
        row->value_classes[input] = key_of_input(reader, input, value->value, &row->keys[input]);
        if (row->value_classes[input] == CLASS_FINITE)
            note_spelling(reader, input, value->value);
    }
    MemoryContextSwitchTo(caller);
}

/* Of the context's scan tuple. What it takes is freed before the next row. */
static void add_or_subtract_row(TableReader *reader, bool is_gone)
{
    Partials *partials = reader->partials;
    KnownRow row;

    CHECK_FOR_INTERRUPTS();
    set_row_inputs(reader);
    if (classify_row(reader, &row)) {
        row.times = 1;
        read_keys(reader, &row);
        for (PartialTable *table = partials->tables; table < partials->tables + partials->table_count;
             table++)
            add_known_row(is_gone ? table_of_gone_rows(table) : table, reader->origin, &row);
    }
    evaluator_reset(reader->evaluator);
}

static void add_row(TableReader *reader)
{
    reader->partials->rows_read++;
    add_or_subtract_row(reader, false);
}

static void read_every_row(TableReader *reader, OpenTable *open)
{
    open->scan = table_beginscan(open->table, GetActiveSnapshot(), 0, NULL);
    while (table_scan_getnextslot(open->scan, ForwardScanDirection, open->slot))
        add_row(reader);
}

/* They were found under the active snapshot, which keeps them from being pruned. */
static void read_new_rows(TableReader *reader, const CountedChanges *changes, const OpenTable *open)
{
    for (size_t i = 0; i < changes->new_count; i++) {
        ItemPointerData place = changes->new_rows[i];

        if (!table_tuple_fetch_row_version(open->table, &place, SnapshotAny, open->slot))
            elog(ERROR, "a new row of table %u has vanished", RelationGetRelid(open->table));
        pgstat_count_heap_getnext(open->table);
        add_row(reader);
    }
}

/* Each row's origin follows from its own values alone, so that it is the same when the row comes and goes. */
static void read_images(TableReader *reader, const Images *images, const Origin *origin,
                        const OpenTable *open)
{
    ImageReader images_left = start_image_reader(images, open->slot, attributes_of_columns(reader->columns),
                                                 reader->context.ecxt_per_tuple_memory);

    reader->partials->images_read += images->count;
    for (int sign = read_image(&images_left); sign != 0; sign = read_image(&images_left)) {
        reader->origin = origin;
        add_or_subtract_row(reader, sign < 0);
    }
}

void close_table(OpenTable *open)
{
    if (open->slot != NULL)
        ExecDropSingleTupleTableSlot(open->slot);
    if (open->scan != NULL)
        table_endscan(open->scan);
    if (open->table != NULL)
        table_close(open->table, NoLock);
    *open = (OpenTable){0};
}

void read_table(const Reading *reading, const Source *source, OpenTable *open, Partials *partials)
{
    if (source->stored != NULL && source->changes.new_count == 0 && source->logged.count == 0)
        return;

    TableReader reader = {.analysis = reading->analysis,
                          .evaluator = reading->evaluator,
                          .context = reading->evaluator->context,
                          .keyed = keyed_inputs(reading->analysis),
                          .partials = partials};
    prepare_inputs(&reader, source);

    open->table = table_open(source->relid, AccessShareLock);
    open->slot = MakeSingleTupleTableSlot(RelationGetDescr(open->table),
                                          source->logged.count > 0 ? &TTSOpsVirtual
                                                                   : table_slot_callbacks(open->table));
    reader.context.ecxt_scantuple = open->slot;
    if (source->stored == NULL)
        read_every_row(&reader, open);
    else if (source->logged.count > 0)
        read_images(&reader, &source->logged, origin_of_changes(reading, source, partials), open);
    else
        read_new_rows(&reader, &source->changes, open);
    close_table(open);
}
