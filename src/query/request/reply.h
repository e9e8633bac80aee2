/* What a lookup gives back. */
#ifndef KDE_REPLY_H
#define KDE_REPLY_H

#include "query/request/refusal.h"

#include "datatype/timestamp.h"

#include "synopsis/estimates/answer.h"

#define GROUP_MAY_BE_EMPTY "a group may be empty"

/* The result of one call in one group. */
typedef struct Outcome {
    NullableDatum value;
    bool exact;
    bool may_be_null; /* given that its row exists */
    int scale;        /* the decimal places of a sum; -1 if it is floating */
    Answer answer;
} Outcome;

typedef struct ResultRow {
    NullableDatum *keys, *values;
    Outcome *outcomes; /* of the values; NULL if all are exact, unless this is the first row */
} ResultRow;

typedef struct Reply {
    Refusal refusal;
    ResultRow *rows;
    int row_count;
    const struct KeyedPartials *partials; /* in place of the rows, if the request is for those */
    bool exact;                           /* every row and every value */
    bool rows_known;                      /* so that a value can be off only by rounding */
    /* Where it came from: */
    const char *synopsis;
    int tables;
    TimestampTz built_at; /* the oldest */
    int64 new_rows, logged_changes;
    double changed_rows; /* that could not be read, and are allowed for */
} Reply;

#endif
