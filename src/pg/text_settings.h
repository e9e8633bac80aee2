/*
 * The settings that change what text means, or what a function that calls itself immutable returns. Whatever
 * a synopsis stores is written, read and computed under fixed values of these.
 */
#ifndef KDE_TEXT_SETTINGS_H
#define KDE_TEXT_SETTINGS_H

#include "pg/compat.h"

#include "nodes/primnodes.h"

/* Until the enclosing nest level ends. */
void fix_text_settings(void);
/* No setting changes the text of the type's values. */
bool prints_plainly(Oid type);
/* Whether the expression gives, under the present settings, what it gives under the fixed ones. */
bool means_as_stored(const Expr *expression);

#endif
