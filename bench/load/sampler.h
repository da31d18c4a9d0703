/* Counts a thread's CPU time in interrupts of a timer that runs while the thread does. A hypervisor
 * that stops the CPU adds that time to the thread's clock, but only one interrupt here. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

struct sampler;

/* Lasts as long as the program. Returns NULL where perf events are not allowed. */
const struct sampler *sampler_open(pid_t thread);

uint64_t sampler_cpu_ns(const struct sampler *sampler);
