/*
 * Group values as text. Text means the same after a restore and on a shard, which a value's bytes may not:
 * an enum's are an OID.
 */
#ifndef KDE_GROUP_TEXT_H
#define KDE_GROUP_TEXT_H

#include "pg/column.h"

#include "synopsis/building/labels.h"

#define MAX_GROUP_COLUMNS 16
#define MAX_LABEL_BYTES 8192

/* Fixes the settings that input and output functions follow, until the enclosing nest level ends. */
void fix_text_settings(void);

Bytes label_of_values(const Oid *types, const NullableDatum *values, int count);
/* Appends the label's `count` texts to the list; NULL stands for NULL. */
List *append_label_texts(List *texts, Bytes label, int count);
/* Reads texts that are group by group, and column by column within each. */
NullableDatum *values_of_texts(Oid relid, const List *columns, const List *texts);

void require_group_type(const Column *column);
/* Refuses more than MAX_GROUPS combinations, by the columns' own equality. */
void require_few_groups(Oid relid, const List *columns, const Labels *labels);
void refuse_many_groups(void);

#endif
