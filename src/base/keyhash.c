#include "skerry/base/keyhash.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

static unsigned char secret[XXH3_SECRET_DEFAULT_SIZE];

void keyhash_seed(uint64_t seed)
{
    XXH3_generateSecret(secret, sizeof secret, &seed, sizeof seed);
}

/* A secret of zeros hashes badly, so there is a usable one from the start. */
__attribute__((constructor)) static void seed_by_default(void)
{
    keyhash_seed(0);
}

uint64_t keyhash(struct bytes key)
{
    return XXH3_64bits_withSecret(key.data, key.size, secret, sizeof secret);
}
