#include "skerry/base/memory.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "huge_pages.h"
#include "skerry/base/compiler.h"
#include "skerry/base/counter.h"
#include "skerry/base/log.h"

#ifdef SKERRY_JEMALLOC
#include <jemalloc/jemalloc.h>

/* - Each arena holds pages of its own, so there are few; thread caches hide their locks.
 * - Slabs of eight pages cut the allocator's own bookkeeping from 2 bytes a key to a quarter.
 * - A background thread returns freed pages within a second, also while the server sleeps.
 * - With an oversize threshold, a worker that frees the slab between two long free stretches would
 *   return them all itself, and pause for it. */
const char *malloc_conf = "narenas:4,slab_sizes:32-256:8,oversize_threshold:0,"
                          "background_thread:true,max_background_threads:1,"
                          "dirty_decay_ms:1000,muzzy_decay_ms:0";

#define FREE_SIZED(block, size) sdallocx(block, size, 0)
#else
#define FREE_SIZED(block, size) free(block)
#endif

enum { MAX_THREADS = 1024 /* at one time */, PEAK_INTERVAL_BYTES = 1024 * 1024 };

/* From this size class on, a block is whole pages of its own. */
enum { BULK_BYTES = 16 * 1024 };

enum unit { IN_BYTES, IN_BLOCKS, UNIT_COUNT };

/* Written only by its thread. The balances of one that frees what others allocated wrap around
 * zero; only the sum has a meaning. */
struct account {
    _Alignas(CACHE_LINE) counter balances[UNIT_COUNT];
    size_t allocated_since_peak_check;
    /* Its thread has ended. Whoever takes it over goes on from its balance, which this orders. */
    _Atomic bool is_vacant;
};

static struct account accounts[MAX_THREADS];
static _Atomic unsigned account_count;
static _Atomic size_t peak_bytes; /* any thread raises it; it orders nothing */
static _Thread_local struct account *own_account;

static pthread_key_t account_key; /* only for its destructor */

static void leave_account(void *account)
{
    own_account = NULL;
    ((struct account *)account)->is_vacant = true;
}

static void create_account_key(void)
{
    INVARIANT(pthread_key_create(&account_key, leave_account) == 0);
}

static struct account *take_account(void)
{
    for (unsigned i = 0; i < atomic_load(&account_count); i++)
        if (accounts[i].is_vacant && atomic_exchange(&accounts[i].is_vacant, false))
            return &accounts[i];
    unsigned index = atomic_fetch_add(&account_count, 1);
    INVARIANT(index < MAX_THREADS);
    return &accounts[index];
}

static NO_INLINE void open_account(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_account_key);
    own_account = take_account();
    INVARIANT(pthread_setspecific(account_key, own_account) == 0);
}

/* `blocks` is 1 or -1. */
static void count(int64_t blocks, size_t size)
{
    if (UNLIKELY(!own_account))
        open_account();
    struct account *account = own_account;
    counter_add(&account->balances[IN_BYTES], (uint64_t)blocks * size);
    counter_add(&account->balances[IN_BLOCKS], (uint64_t)blocks);
}

static void *counted(void *block, size_t size)
{
    if (UNLIKELY(!block)) {
        log_line(LOG_WARNING, "Out of memory allocating %zu bytes", size);
        abort();
    }
    count(1, size);
    own_account->allocated_since_peak_check += size;
    if (UNLIKELY(own_account->allocated_since_peak_check >= PEAK_INTERVAL_BYTES)) {
        own_account->allocated_since_peak_check = 0;
        memory_peak();
    }
    return block;
}

void *memory_alloc(size_t size)
{
    size = memory_size_class(size);
    return counted(malloc(size), size);
}

void *memory_alloc_lasting(size_t size)
{
    size = memory_size_class(size);
    return counted(size >= BULK_BYTES ? huge_pages_alloc(size) : malloc(size), size);
}

void *memory_alloc_zeroed(size_t size)
{
    size = memory_size_class(size);
    return counted(calloc(1, size), size);
}

void *memory_alloc_lines(size_t size)
{
    INVARIANT(size % CACHE_LINE == 0);
    size = memory_size_class(size);
    return memset(counted(aligned_alloc(CACHE_LINE, size), size), 0, size);
}

void memory_free_lines(void *block, size_t size)
{
    if (!block)
        return;
    count(-1, memory_size_class(size));
    free(block);
}

void *memory_resize(void *block, size_t old_size, size_t new_size)
{
    if (!block)
        return memory_alloc(new_size);
    old_size = memory_size_class(old_size);
    new_size = memory_size_class(new_size);
    if (old_size == new_size)
        return block;
    count(-1, old_size);
    return counted(realloc(block, new_size), new_size);
}

void memory_free(void *block, size_t size)
{
    if (!block)
        return;
    size = memory_size_class(size);
    count(-1, size);
    FREE_SIZED(block, size);
}

static int64_t total_balance(enum unit unit)
{
    uint64_t total = 0;
    unsigned used_accounts = atomic_load(&account_count);
    for (unsigned i = 0; i < used_accounts; i++)
        total += counter_read(&accounts[i].balances[unit]);
    return (int64_t)total;
}

static int64_t own_balance(enum unit unit)
{
    return own_account ? (int64_t)counter_read(&own_account->balances[unit]) : 0;
}

size_t memory_used(void)
{
    int64_t total = total_balance(IN_BYTES);
    return total > 0 ? (size_t)total : 0;
}

NO_INLINE size_t memory_peak(void)
{
    size_t used = memory_used(), peak = atomic_load(&peak_bytes);
    while (used > peak && !atomic_compare_exchange_weak(&peak_bytes, &peak, used))
        continue;
    return MAX(used, peak);
}

int64_t memory_thread_balance(void)
{
    return own_balance(IN_BYTES);
}

int64_t memory_blocks(void)
{
    return total_balance(IN_BLOCKS);
}

int64_t memory_thread_blocks(void)
{
    return own_balance(IN_BLOCKS);
}
