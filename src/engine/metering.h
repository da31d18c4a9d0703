/* The part of metering that every command pays for. */
#pragma once

#include "internal.h"

/* Before the worker counts anything. */
static inline void meters_catch_up(struct worker *worker)
{
    if (UNLIKELY(counter_read(&worker->meters.era) != counter_read(&worker->engine->meter_era)))
        meters_begin_era(worker);
}

static ALWAYS_INLINE struct meter *meter_of(struct worker *worker,
                                            const struct command_entry *command)
{
    struct meter *meter = worker->meters.by_command[command->number];
    return LIKELY(meter) ? meter : meters_add(worker, command);
}

static ALWAYS_INLINE void meters_count_calls(struct worker *worker,
                                             const struct command_entry *command, uint64_t count,
                                             uint64_t ticks_each)
{
    struct meter *meter = meter_of(worker, command);
    counter_add(&meter->calls, count);
    counter_add(&meter->ticks, count * ticks_each);
    if (LIKELY(worker->engine->settings->latency_tracking))
        histogram_add_many(&meter->times, ticks_each, count);
}

static ALWAYS_INLINE void meters_count_call(struct worker *worker,
                                            const struct command_entry *command, uint64_t ticks)
{
    meters_count_calls(worker, command, 1, ticks);
}

/* Whether the slow log or the latency monitor may want a command that took this long. */
static inline bool meters_is_slow(const struct engine *engine, uint64_t ticks)
{
    return ticks >= counter_read(&engine->slow_ticks);
}
