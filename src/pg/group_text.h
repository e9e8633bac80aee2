/*
 * Group values as text. Text means the same after a restore and on a shard, which a value's bytes may not:
 * an enum's are an OID. A group's label has, for each column, a mark that says whether the value is NULL, the
 * value's text in UTF-8, and a zero byte.
 */
#ifndef KDE_GROUP_TEXT_H
#define KDE_GROUP_TEXT_H

#include "pg/column.h"
#include "pg/text_settings.h"

#include "synopsis/common/labels.h"

#define MAX_LABEL_BYTES 8192
/* The mark and the zero byte. */
#define LABEL_BYTES_A_COLUMN 2

Bytes label_of_values(const Oid *types, const NullableDatum *values, int count);
/* The text of its next column, in the server's encoding; NULL stands for NULL. */
void append_text_to_label(StringInfo label, const char *text);
/* Appends the label's `count` texts to the list; NULL stands for NULL. */
List *append_label_texts(List *texts, Bytes label, int count);
/* Reads `count` of the texts, from `first` on and `stride` apart, as values of the column. */
NullableDatum *values_of_texts(Oid relid, const Column *column, const List *texts, size_t first,
                               size_t stride, size_t count);

/* Whether the values are OIDs that print as names, as regclass's are. Their labels hold the number. */
bool type_names_objects(Oid type);
/* Whether DDL on other objects can make the text of a value unreadable. */
bool text_can_break(Oid type);
/* NULL if a label always reads back as the value that it was made from. Else the end of "its values ...". */
const char *why_text_is_unsure(Oid type);

#endif
