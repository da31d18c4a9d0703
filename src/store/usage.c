#include "skerry/store/usage.h"

#include "skerry/base/random.h"

/* A new key's count, so that it is not evicted before it has had a chance to be used. */
enum { FIRST_FREQUENCY = 5 };

static void store_frequency(struct entry *entry, const struct usage_clock *clock, unsigned count)
{
    uint32_t usage = clock->time << 8 | count;
    if (entry->usage != usage)
        entry->usage = usage & USAGE_MASK;
}

uint32_t usage_idle_seconds(const struct entry *entry, const struct usage_clock *clock)
{
    return (clock->time - entry->usage) & USAGE_MASK;
}

unsigned usage_frequency(const struct entry *entry, const struct usage_clock *clock)
{
    unsigned count = entry->usage & USAGE_MAX_FREQUENCY;
    unsigned idle_minutes = (uint16_t)(clock->time - (entry->usage >> 8));
    unsigned decay_minutes = (unsigned)clock->settings->lfu_decay_minutes;
    if (idle_minutes == 0 || decay_minutes == 0)
        return count;
    return count - MIN(count, idle_minutes / decay_minutes);
}

void usage_count(struct entry *entry, const struct usage_clock *clock)
{
    if (entry->usage == 0) {
        store_frequency(entry, clock, FIRST_FREQUENCY);
        return;
    }
    unsigned count = usage_frequency(entry, clock);
    uint64_t earned = count - MIN(count, FIRST_FREQUENCY);
    if (count < USAGE_MAX_FREQUENCY)
        count += random_below(earned * (uint64_t)clock->settings->lfu_log_factor + 1) == 0;
    store_frequency(entry, clock, count);
}

void usage_restore(struct entry *entry, const struct usage_clock *clock, uint64_t idle_seconds,
                   int frequency)
{
    if (clock->counts_frequency) {
        store_frequency(entry, clock, frequency < 0 ? FIRST_FREQUENCY : (unsigned)frequency);
        return;
    }
    /* Half of the clock's range, so that it does not soon wrap and seem recent. */
    entry->usage = (clock->time - (uint32_t)MIN(idle_seconds, USAGE_MASK / 2 + 1)) & USAGE_MASK;
}
