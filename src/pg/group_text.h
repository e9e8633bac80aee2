/*
 * Group values as text. Text means the same after a restore and on a shard, which a value's bytes may not:
 * an enum's are an OID.
 */
#ifndef KDE_GROUP_TEXT_H
#define KDE_GROUP_TEXT_H

#include "pg/column.h"
#include "pg/text_settings.h"

#include "synopsis/common/labels.h"
#include "synopsis/grid/grid.h"

#define MAX_LABEL_BYTES 8192
/* They are stored as one value, and a dump's quoting can make that four times as long. */
#define MAX_LABEL_BYTES_IN_ALL 200000000

Bytes label_of_values(const Oid *types, const NullableDatum *values, int count);
/* Appends the label's `count` texts to the list; NULL stands for NULL. */
List *append_label_texts(List *texts, Bytes label, int count);
/* Reads `count` of the texts, from `first` on and `stride` apart, as values of the column. */
NullableDatum *values_of_texts(Oid relid, const Column *column, const List *texts, size_t first,
                               size_t stride, size_t count);
/* Whether values of the type are OIDs that print as names, as regclass's are. Their labels hold the number.
 */
bool type_names_objects(Oid type);
/* Whether DDL on other objects can make the text of a value unreadable. */
bool text_can_break(Oid type);
/* NULL if a label always reads back as the value that it was made from. Otherwise "the values" do this. */
const char *why_text_is_unsure(Oid type);

void require_group_type(const Column *column);
/* Refuses more than MAX_GROUPS combinations, by the columns' own equality. */
void require_few_groups(Oid relid, const List *columns, const Labels *labels);
/* The limits that can be checked row by row: on spellings, and on bytes. */
void require_labels_within_limits(const Labels *labels);
void require_few_spellings(size_t count);

#endif
