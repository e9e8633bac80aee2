/*
 * Takes the rows that have gone out of the partial aggregates. A row was of the same classes and origin when
 * it was added, so each partial is corrected by itself, and later steps need not know that anything was
 * subtracted.
 */
#ifndef KDE_SUBTRACT_H
#define KDE_SUBTRACT_H

#include "query/reading/partials.h"
#include "query/request/refusal.h"

const Refusal *subtract_gone_rows(Partials *partials);

#endif
