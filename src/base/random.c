#include "skerry/base/random.h"

#include <errno.h>
#include <stdbool.h>
#include <sys/random.h>

#include "skerry/base/compiler.h"

static _Thread_local uint64_t state;
static _Thread_local bool is_seeded;

void random_seed(uint64_t seed)
{
    state = seed;
    is_seeded = true;
}

/* SplitMix64. */
uint64_t random_next(void)
{
    if (UNLIKELY(!is_seeded)) {
        random_secure_bytes(&state, sizeof state);
        is_seeded = true;
    }
    uint64_t mixed = state += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
    return mixed ^ (mixed >> 31);
}

uint64_t random_below(uint64_t bound)
{
    return (uint64_t)((unsigned __int128)random_next() * bound >> 64);
}

void random_secure_bytes(void *out, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((char *)out + done, size - done, 0);
        INVARIANT(got > 0 || errno == EINTR);
        done += got > 0 ? (size_t)got : 0;
    }
}
