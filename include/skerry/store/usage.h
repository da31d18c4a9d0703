/* What an entry's 24 `usage` bits say about its key, for eviction. The policy decides which form:
 *
 *     recency (LRU and all others):   |     second of the last use     |
 *     frequency (LFU):                | minute of the last use | count |
 *                                                 16               8
 *
 * Both times wrap. The count is logarithmic, and falls while the key is not used. After a change of
 * policy, a key's bits mean nothing until its next use. Zero stands for a key not used yet. */
#pragma once

#include "skerry/base/compiler.h"
#include "skerry/base/settings.h"
#include "skerry/store/entry.h"

enum { USAGE_MASK = (1 << ENTRY_USAGE_BITS) - 1, USAGE_MAX_FREQUENCY = UINT8_MAX };

/* One moment, as entries record it. */
struct usage_clock {
    const struct settings *settings;
    bool counts_frequency;
    uint32_t time; /* in seconds, or in minutes if it counts frequency */
};

static inline struct usage_clock usage_clock_at(const struct settings *settings, int64_t now_ms)
{
    if (policy_order(settings->eviction_policy) == BY_FREQUENCY)
        return (struct usage_clock){settings, true, (uint16_t)(now_ms / 60000)};
    return (struct usage_clock){settings, false, (uint32_t)(now_ms / 1000) & USAGE_MASK};
}

/* Each needs a clock of its own form. */
uint32_t usage_idle_seconds(const struct entry *entry, const struct usage_clock *clock);
unsigned usage_frequency(const struct entry *entry, const struct usage_clock *clock);
void usage_count(struct entry *entry, const struct usage_clock *clock);

/* Records a use. Mostly this leaves the entry's cache line clean. */
static inline void usage_touch(struct entry *entry, const struct usage_clock *clock)
{
    if (UNLIKELY(clock->counts_frequency))
        usage_count(entry, clock);
    else if (entry->usage != clock->time)
        entry->usage = clock->time & USAGE_MASK;
}

/* For a key that has just been made. One that brings a history along keeps it. */
static inline void usage_begin(struct entry *entry, const struct usage_clock *clock)
{
    if (entry->usage == 0)
        usage_touch(entry, clock);
}

/* Gives a key the history that a file or RESTORE tells. A negative `frequency` is unknown. */
void usage_restore(struct entry *entry, const struct usage_clock *clock, uint64_t idle_seconds,
                   int frequency);
