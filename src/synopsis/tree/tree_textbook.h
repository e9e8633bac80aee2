/*
 * The textbook estimator: a box has the table's rows times the integral over it of a sample's Gaussian KDE,
 * with the whole bandwidth matrix. Nothing is counted, so it has no certain bounds.
 */
#ifndef KDE_TREE_TEXTBOOK_H
#define KDE_TREE_TEXTBOOK_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/tree/tree_question.h"

/* A kernel also has mass between the column's keys, so the box's ends are those of textbook_key. */
KdeStatus tally_textbook(const Host *host, const Tree *tree, const Question *question, Tally *tally);
/* Any real number, in raw units, as an end of such a box. */
int64_t textbook_key(const Tree *tree, int axis, Real raw);

#endif
