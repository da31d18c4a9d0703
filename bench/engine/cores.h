/* The threads that the workers run on, and how they sleep and wake. cores_real.c has real
 * ones, and model/machine.c modelled ones. */
#pragma once

#include <stdint.h>

struct cores;

typedef void core_body(void *context, unsigned index);

struct cores *cores_create(unsigned count);

/* Runs `body` once on each. */
void cores_start(struct cores *cores, core_body *body, void *context);

/* Waits for every body to return. */
void cores_destroy(struct cores *cores);

/* On that core's own thread. A negative limit is none. */
void cores_sleep(struct cores *cores, unsigned index, int64_t limit_ms);

/* For any thread: ends that core's sleep, or its next one if it has not begun yet. */
void cores_wake(struct cores *cores, unsigned index);

/* The wall clock as the cores see it. For any thread. */
int64_t cores_now_ms(void);

/* ---- Only real ones have these, for the main thread ---- */

/* Those that the process may use. */
unsigned cores_count_cpus(void);

/* Binds each running thread to one of those CPUs in turn, from that position on and then round. */
void cores_pin(struct cores *cores, unsigned first);
