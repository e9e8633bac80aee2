/*
 * Chooses the probes of some expressions. Coarser probes change at fewer keys, and make the search shorter.
 * At worst the probe is the axis itself, which is always right, so an unknown function costs only time.
 */
#ifndef KDE_PROBE_CHOICE_H
#define KDE_PROBE_CHOICE_H

#include "query/conditions/probes.h"

/* For a list of Formulas whose only input is the axis, and whose bounds are known. */
Probes choose_probes(const List *formulas);

#endif
