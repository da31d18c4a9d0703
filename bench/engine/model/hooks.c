/* What the traced library calls. GCC's -fsanitize=thread puts a call before each load and store and
 * in place of each atomic operation, and these stand in for ThreadSanitizer's own run-time library.
 * traced.h sends the rest here. */

#include <string.h>

#include "machine.h"

enum { READ = false, WRITE = true, PLAIN = false, ATOMIC = true };

#define TRACE(address, size, is_write, is_atomic) \
    machine_access(                               \
        address, size,                            \
        (struct memory_access){(uintptr_t)__builtin_return_address(0) - 1, is_write, is_atomic})

/* No header declares these, as only generated code calls them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"

void __tsan_init(void)
{
}

#define PLAIN_HOOKS(size)                   \
    void __tsan_read##size(void *address)   \
    {                                       \
        TRACE(address, size, READ, PLAIN);  \
    }                                       \
    void __tsan_write##size(void *address)  \
    {                                       \
        TRACE(address, size, WRITE, PLAIN); \
    }

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)

void __tsan_read_range(void *address, size_t size)
{
    TRACE(address, size, READ, PLAIN);
}

void __tsan_write_range(void *address, size_t size)
{
    TRACE(address, size, WRITE, PLAIN);
}

/* ---- Atomics. They stay atomic for the main thread's sake. The callers also pass memory orders,
 * which the strongest one satisfies. ---- */

#define WORD(bits) uint##bits##_t

#define UPDATE_HOOK(bits, name, operation)                                                  \
    WORD(bits) __tsan_atomic##bits##_##name(WORD(bits) * word, WORD(bits) value, int order) \
    {                                                                                       \
        (void)order;                                                                        \
        TRACE(word, sizeof *word, WRITE, ATOMIC);                                           \
        return operation(word, value, __ATOMIC_SEQ_CST);                                    \
    }

/* One that fails has taken the line too. */
#define SWAP_HOOK(bits, strength)                                                                 \
    bool __tsan_atomic##bits##_compare_exchange_##strength(                                       \
        WORD(bits) * word, WORD(bits) * expected, WORD(bits) value, int order, int failure_order) \
    {                                                                                             \
        (void)order, (void)failure_order;                                                         \
        TRACE(word, sizeof *word, WRITE, ATOMIC);                                                 \
        return __atomic_compare_exchange_n(word, expected, value, false, __ATOMIC_SEQ_CST,        \
                                           __ATOMIC_SEQ_CST);                                     \
    }

#define ATOMIC_HOOKS(bits)                                                           \
    WORD(bits) __tsan_atomic##bits##_load(const WORD(bits) * word, int order)        \
    {                                                                                \
        (void)order;                                                                 \
        TRACE(word, sizeof *word, READ, ATOMIC);                                     \
        return __atomic_load_n(word, __ATOMIC_SEQ_CST);                              \
    }                                                                                \
    void __tsan_atomic##bits##_store(WORD(bits) * word, WORD(bits) value, int order) \
    {                                                                                \
        (void)order;                                                                 \
        TRACE(word, sizeof *word, WRITE, ATOMIC);                                    \
        __atomic_store_n(word, value, __ATOMIC_SEQ_CST);                             \
    }                                                                                \
    UPDATE_HOOK(bits, exchange, __atomic_exchange_n)                                 \
    UPDATE_HOOK(bits, fetch_add, __atomic_fetch_add)                                 \
    UPDATE_HOOK(bits, fetch_sub, __atomic_fetch_sub)                                 \
    UPDATE_HOOK(bits, fetch_and, __atomic_fetch_and)                                 \
    UPDATE_HOOK(bits, fetch_or, __atomic_fetch_or)                                   \
    SWAP_HOOK(bits, weak)                                                            \
    SWAP_HOOK(bits, strong)

/* NOLINTBEGIN(readability-non-const-parameter): the built-in operations write through them. */
ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)
/* NOLINTEND(readability-non-const-parameter) */

void __tsan_atomic_thread_fence(int order)
{
    (void)order;
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
}

/* ---- What traced.h renames ---- */

void traced_cpu_pause(void)
{
    machine_pause();
}

void *traced_memcpy(void *target, const void *source, size_t size)
{
    TRACE(source, size, READ, PLAIN);
    TRACE(target, size, WRITE, PLAIN);
    return memmove(target, source, size);
}

void *traced_memmove(void *target, const void *source, size_t size)
    __attribute__((alias("traced_memcpy")));

void *traced_memset(void *target, int byte, size_t size)
{
    TRACE(target, size, WRITE, PLAIN);
    return memset(target, byte, size);
}

int traced_memcmp(const void *first, const void *second, size_t size)
{
    TRACE(first, size, READ, PLAIN);
    TRACE(second, size, READ, PLAIN);
    return memcmp(first, second, size);
}

void *traced_memchr(const void *text, int byte, size_t size)
{
    char *found = memchr(text, byte, size);
    TRACE(text, found ? (size_t)(found + 1 - (const char *)text) : size, READ, PLAIN);
    return found;
}
