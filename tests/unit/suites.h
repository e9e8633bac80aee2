/* The suites that every back end goes through. */
#ifndef KDE_SUITES_H
#define KDE_SUITES_H

#include "harness.h"

extern const Backend *tested_backend;

void run_kernel_suite(void);
void run_reference_suite(void);
void run_selector_suite(void);
void run_synopsis_suite(void);
/* Runs a suite on each CPU back end that this machine has. */
void on_each_backend(void (*suite)(void));

#endif
