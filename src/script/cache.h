/* The compiled scripts of EVAL and SCRIPT LOAD. They are found by their body too, so that only a
 * new one costs a SHA-1. */
#pragma once

#include <pthread.h>

#include "skerry/base/buffer.h"
#include "skerry/base/chain.h"
#include "skerry/containers/table.h"

struct scripts;

enum { DIGEST_DIGITS = 40 };

struct cached_script {
    int reference;
    unsigned flags;
    bool is_one_line;
    bool is_evictable;
    struct link link; /* among the evictable */
    char digest[DIGEST_DIGITS];
    size_t body_size;
    char body[];
};

struct script_cache {
    pthread_mutex_t digests_lock; /* lets a planner read `by_digest`; changing it takes this too */
    struct table by_digest, by_body;
    struct chain evictable; /* those that only EVAL brought, least recently used first */
    size_t evictable_count;
    size_t bytes;
    uint64_t evicted_count;
};

/* SHA-1, in lower-case hexadecimal. */
void cache_digest(struct bytes text, char digest[DIGEST_DIGITS]);

void cache_init(struct script_cache *cache);
void cache_clear(struct scripts *scripts);

/* The digest may be in any letter case. NULL if there is no such script. */
/* For any thread: whether there is such a script, and it declares no-writes. */
bool cache_only_reads(struct script_cache *cache, struct bytes digest);

struct cached_script *cache_find(const struct script_cache *cache, struct bytes digest);

/* Finds the script or compiles it. If that fails, it appends to `error` and returns NULL. */
struct cached_script *cache_ensure(struct scripts *scripts, struct bytes body, bool is_evictable,
                                   struct buffer *error);

void cache_note_use(struct script_cache *cache, struct cached_script *script);
