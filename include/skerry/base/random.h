/* Fast random numbers for sampling. Each thread has its own generator. Not for secrets. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint64_t random_next(void);

/* Uniform in [0, bound). */
uint64_t random_below(uint64_t bound);

/* Makes the calling thread's sequence repeatable. Otherwise the system seeds it at first use. */
void random_seed(uint64_t seed);

/* Fills `out` from the system's secure source. */
void random_secure_bytes(void *out, size_t size);
