/* Proves that an expression of one axis keeps or reverses its order, as compositions of such functions do. */
#ifndef KDE_MONOTONIC_H
#define KDE_MONOTONIC_H

#include "query/conditions/probes.h"

/*
 * Whether the node never falls, or never rises, between keys at which the probes that this adds are the same.
 * If it is not proved, no probe is added.
 */
bool keeps_order(Probes *probes, Node *node);

#endif
