/* Bandwidth arguments and notices, which builds share with the array functions. */
#ifndef KDE_BANDWIDTH_VALUES_H
#define KDE_BANDWIDTH_VALUES_H

#include "pg/sql_values.h"

#include "bandwidth/bandwidth.h"

/* "auto" is the plugin method. An unknown name is an error. */
Method method_of_name(const char *name);
/* From the matrix H. `argument` names it in errors. */
Bandwidth bandwidth_of_array(ArrayType *array, int dims, const char *argument);
void notice_search_bound(void);

#endif
