/*
 * Starts a database's background worker when there may be work for it. With no preload there is no launcher
 * and no reserved memory, so any connection may start it, and a lock shows that it is running.
 */
#ifndef KDE_WORKER_LAUNCH_H
#define KDE_WORKER_LAUNCH_H

#include "pg/compat.h"

/* A connection looks for the worker at most this often. */
#define WAKE_INTERVAL_MS 1000

/* Cheap enough for every statement. It never fails, and does nothing where no worker can run. */
void wake_worker(void);
bool is_the_worker(void);

/* For the worker. False if the database has one already, or as many databases as may have one do. */
bool claim_worker_place(void);
void give_up_worker_place(void);

#endif
