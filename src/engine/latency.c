#include "skerry/engine/latency.h"

#include "internal.h"

static struct latency_event *find_event(latency_event_list *events, struct bytes name)
{
    for (size_t i = 0; i < events->count; i++)
        if (bytes_equal(name, bytes_of(events->items[i].name)))
            return &events->items[i];
    return NULL;
}

static void add_sample(struct latency_event *event, struct latency_sample sample)
{
    event->worst_ms = MAX(event->worst_ms, sample.duration_ms);
    if (event->sample_count > 0 &&
        event->samples[event->sample_count - 1].second == sample.second) {
        struct latency_sample *last = &event->samples[event->sample_count - 1];
        last->duration_ms = MAX(last->duration_ms, sample.duration_ms);
        return;
    }
    if (event->sample_count == LATENCY_SAMPLES)
        memmove(event->samples, event->samples + 1, --event->sample_count * sizeof sample);
    event->samples[event->sample_count++] = sample;
}

void latency_record(struct engine *engine, const char *name, uint64_t ticks)
{
    int64_t threshold_ms = engine->settings->latency_threshold_ms;
    int64_t duration_ms = (int64_t)ticks_to_us(ticks) / 1000;
    if (threshold_ms == 0 || duration_ms < threshold_ms)
        return;

    struct latency_sample sample = {engine_now_ms(engine) / 1000, duration_ms};
    pthread_mutex_lock(&engine->registry_lock);
    struct latency_event *event = find_event(&engine->latency_events, bytes_of(name));
    if (!event) {
        event = VECTOR_PUSH(&engine->latency_events);
        *event = (struct latency_event){name};
    }
    add_sample(event, sample);
    pthread_mutex_unlock(&engine->registry_lock);
}

latency_event_list latency_read(struct engine *engine)
{
    latency_event_list copy = {0};
    pthread_mutex_lock(&engine->registry_lock);
    for (size_t i = 0; i < engine->latency_events.count; i++)
        *VECTOR_PUSH(&copy) = engine->latency_events.items[i];
    pthread_mutex_unlock(&engine->registry_lock);
    return copy;
}

bool latency_reset(struct engine *engine, struct bytes name)
{
    latency_event_list *events = &engine->latency_events;
    pthread_mutex_lock(&engine->registry_lock);
    struct latency_event *event = find_event(events, name);
    if (event)
        memmove(event, &events->items[--events->count], sizeof *event);
    pthread_mutex_unlock(&engine->registry_lock);
    return event != NULL;
}
