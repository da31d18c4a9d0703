#include <openssl/sha.h>

#include "header.h"
#include "internal.h"
#include "skerry/base/hex.h"

/* A client that builds a new body for every EVAL must not fill the memory. */
enum { MAX_EVICTABLE = 500 };

void cache_digest(struct bytes text, char digest[DIGEST_DIGITS])
{
    unsigned char sum[SHA_DIGEST_LENGTH];
    INVARIANT(SHA1((const unsigned char *)text.data, text.size, sum));
    hex_format(digest, sum, sizeof sum);
}

static struct bytes digest_of(const void *item)
{
    const struct cached_script *script = item;
    return (struct bytes){script->digest, DIGEST_DIGITS};
}

static struct bytes body_of(const void *item)
{
    const struct cached_script *script = item;
    return (struct bytes){script->body, script->body_size};
}

void cache_init(struct script_cache *cache)
{
    table_init(&cache->by_digest, digest_of);
    table_init(&cache->by_body, body_of);
}

static void pin(struct script_cache *cache, struct cached_script *script)
{
    if (script->is_evictable) {
        chain_remove(&cache->evictable, &script->link);
        cache->evictable_count--;
        script->is_evictable = false;
    }
}

/* It is no longer in `by_digest`. */
static void release(void *context, void *item)
{
    struct scripts *scripts = context;
    struct cached_script *script = item;
    size_t size = sizeof *script + script->body_size;
    pin(&scripts->cache, script);
    table_remove(&scripts->cache.by_body, keyhash(body_of(script)), script);
    luaL_unref(scripts->lua, LUA_REGISTRYINDEX, script->reference);
    scripts->cache.bytes -= size;
    memory_free(script, size);
}

void cache_clear(struct scripts *scripts)
{
    pthread_mutex_lock(&scripts->cache.digests_lock);
    table_clear(&scripts->cache.by_digest, release, scripts);
    pthread_mutex_unlock(&scripts->cache.digests_lock);
    table_clear(&scripts->cache.by_body, release, scripts);
}

static void evict_one(struct scripts *scripts)
{
    struct script_cache *cache = &scripts->cache;
    struct cached_script *script = CONTAINER_OF(cache->evictable.first, struct cached_script, link);
    pthread_mutex_lock(&cache->digests_lock);
    table_remove(&cache->by_digest, keyhash(digest_of(script)), script);
    pthread_mutex_unlock(&cache->digests_lock);
    release(scripts, script);
    cache->evicted_count++;
}

struct cached_script *cache_find(const struct script_cache *cache, struct bytes digest)
{
    if (digest.size != DIGEST_DIGITS)
        return NULL;
    char lower[DIGEST_DIGITS];
    for (size_t i = 0; i < DIGEST_DIGITS; i++)
        lower[i] = ascii_lower(digest.data[i]);
    digest.data = lower;
    return table_find(&cache->by_digest, keyhash(digest), digest);
}

static struct cached_script *compile(struct scripts *scripts, struct bytes body,
                                     struct buffer *error)
{
    unsigned flags;
    struct bytes code;
    if (!header_parse_script(body, &flags, &code, error))
        return NULL;
    if (!interpreter_compile(scripts, code, "@user_script")) {
        buffer_printf(error, "Error compiling script (new function): %s",
                      lua_tostring(scripts->lua, -1));
        interpreter_tidy(scripts);
        return NULL;
    }
    struct cached_script *script = memory_alloc(sizeof *script + body.size);
    *script = (struct cached_script){
        .reference = luaL_ref(scripts->lua, LUA_REGISTRYINDEX),
        .flags = flags,
        .is_one_line = !memchr(body.data, '\n', body.size),
        .body_size = body.size,
    };
    memcpy(script->body, body.data, body.size);
    cache_digest(body, script->digest);
    return script;
}

static NO_INLINE struct cached_script *add(struct scripts *scripts, struct bytes body,
                                           bool is_evictable, struct buffer *error)
{
    struct script_cache *cache = &scripts->cache;
    struct cached_script *script = compile(scripts, body, error);
    if (!script)
        return NULL;
    if (cache_find(cache, digest_of(script))) {
        buffer_printf(error, "Another script has the same SHA1 digest");
        luaL_unref(scripts->lua, LUA_REGISTRYINDEX, script->reference);
        memory_free(script, sizeof *script + body.size);
        return NULL;
    }
    pthread_mutex_lock(&cache->digests_lock);
    table_insert(&cache->by_digest, keyhash(digest_of(script)), script);
    pthread_mutex_unlock(&cache->digests_lock);
    table_insert(&cache->by_body, keyhash(body), script);
    cache->bytes += sizeof *script + body.size;
    if (is_evictable) {
        script->is_evictable = true;
        chain_append(&cache->evictable, &script->link);
        if (++cache->evictable_count > MAX_EVICTABLE)
            evict_one(scripts);
    }
    return script;
}

struct cached_script *cache_ensure(struct scripts *scripts, struct bytes body, bool is_evictable,
                                   struct buffer *error)
{
    struct cached_script *script = table_find(&scripts->cache.by_body, keyhash(body), body);
    if (UNLIKELY(!script))
        return add(scripts, body, is_evictable, error);
    if (!is_evictable)
        pin(&scripts->cache, script);
    return script;
}

void cache_note_use(struct script_cache *cache, struct cached_script *script)
{
    if (script->is_evictable && cache->evictable.last != &script->link) {
        chain_remove(&cache->evictable, &script->link);
        chain_append(&cache->evictable, &script->link);
    }
}

bool cache_only_reads(struct script_cache *cache, struct bytes digest)
{
    pthread_mutex_lock(&cache->digests_lock);
    const struct cached_script *script = cache_find(cache, digest);
    bool only_reads = script && (script->flags & SCRIPT_NO_WRITES);
    pthread_mutex_unlock(&cache->digests_lock);
    return only_reads;
}
