/*
 * The controls of the test double of libcuda. It is never installed, and its device says that it is no
 * GPU.
 */
#ifndef KDE_FAKE_DRIVER_H
#define KDE_FAKE_DRIVER_H

typedef struct FakeDriver {
    int calls, failing_call, failure; /* the call of that number returns that CUresult */
    int version;
    int capability; /* ten times the major number, and the minor */
    int contexts, modules, allocations, uploads, launches;
} FakeDriver;

extern FakeDriver fake_driver;

#endif
