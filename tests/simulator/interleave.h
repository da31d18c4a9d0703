/* Goes in front of each of the engine's sources in the simulator's build of them. It lets another
 * worker run before and after every atomic operation, and makes a weak compare-and-swap sometimes
 * fail for no reason. All workers share one thread, so the operations themselves can be plain. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "schedule.h"
/* Statistics order nothing, so they keep the real operations. */
#include "skerry/base/counter.h"

#define PLAIN_TYPE(object) __typeof__((void)0, *(object))

/* Gives the old value, which `statement` knows as `op_old`. The prefix keeps these names apart from
 * the engine's. */
#define INTERLEAVED(object, statement)             \
    ({                                             \
        __typeof__(object) op_target = (object);   \
        schedule_yield(2 * __LINE__);              \
        PLAIN_TYPE(op_target) op_old = *op_target; \
        statement;                                 \
        schedule_yield(2 * __LINE__ + 1);          \
        op_old;                                    \
    })

#define INTERLEAVED_UPDATE(object, operator, value)        \
    ({                                                     \
        PLAIN_TYPE(object) op_value = (value);             \
        INTERLEAVED(object, *op_target operator op_value); \
    })

#define INTERLEAVED_SWAP(object, expected, desired, may_succeed)                               \
    ({                                                                                         \
        PLAIN_TYPE(object) op_wanted = *(expected), op_value = (desired);                      \
        bool op_swaps = (may_succeed);                                                         \
        PLAIN_TYPE(object)                                                                     \
        op_found =                                                                             \
            INTERLEAVED(object, if ((op_swaps &= op_old == op_wanted)) *op_target = op_value); \
        if (!op_swaps)                                                                         \
            *(expected) = op_found;                                                            \
        op_swaps;                                                                              \
    })

#undef atomic_load
#undef atomic_load_explicit
#undef atomic_store
#undef atomic_store_explicit
#undef atomic_exchange
#undef atomic_exchange_explicit
#undef atomic_fetch_add
#undef atomic_fetch_add_explicit
#undef atomic_fetch_sub
#undef atomic_fetch_sub_explicit
#undef atomic_fetch_or
#undef atomic_fetch_or_explicit
#undef atomic_fetch_and
#undef atomic_fetch_and_explicit
#undef atomic_compare_exchange_weak
#undef atomic_compare_exchange_weak_explicit
#undef atomic_compare_exchange_strong
#undef atomic_compare_exchange_strong_explicit

#define atomic_load(object) INTERLEAVED(object, (void)0)
#define atomic_store(object, value) ((void)INTERLEAVED_UPDATE(object, =, value))
#define atomic_exchange(object, value) INTERLEAVED_UPDATE(object, =, value)
#define atomic_fetch_add(object, value) INTERLEAVED_UPDATE(object, +=, value)
#define atomic_fetch_sub(object, value) INTERLEAVED_UPDATE(object, -=, value)
#define atomic_fetch_or(object, value) INTERLEAVED_UPDATE(object, |=, value)
#define atomic_fetch_and(object, value) INTERLEAVED_UPDATE(object, &=, value)
#define atomic_compare_exchange_weak(object, expected, desired) \
    INTERLEAVED_SWAP(object, expected, desired, !schedule_fails_spuriously())
#define atomic_compare_exchange_strong(object, expected, desired) \
    INTERLEAVED_SWAP(object, expected, desired, true)

#define atomic_load_explicit(object, order) atomic_load(object)
#define atomic_store_explicit(object, value, order) atomic_store(object, value)
#define atomic_exchange_explicit(object, value, order) atomic_exchange(object, value)
#define atomic_fetch_add_explicit(object, value, order) atomic_fetch_add(object, value)
#define atomic_fetch_sub_explicit(object, value, order) atomic_fetch_sub(object, value)
#define atomic_fetch_or_explicit(object, value, order) atomic_fetch_or(object, value)
#define atomic_fetch_and_explicit(object, value, order) atomic_fetch_and(object, value)
#define atomic_compare_exchange_weak_explicit(object, expected, desired, success, failure) \
    atomic_compare_exchange_weak(object, expected, desired)
#define atomic_compare_exchange_strong_explicit(object, expected, desired, success, failure) \
    atomic_compare_exchange_strong(object, expected, desired)

/* Waiting for a lock would stop the one thread, and the lock's holder with it. */
static inline int interleaved_lock(pthread_mutex_t *lock)
{
    do
        schedule_yield(0);
    while (pthread_mutex_trylock(lock) != 0);
    return 0;
}

#define pthread_mutex_lock interleaved_lock
