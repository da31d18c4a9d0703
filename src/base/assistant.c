#include "skerry/base/assistant.h"

static void *serve(void *argument)
{
    struct assistant *assistant = argument;
    monitor_enter(&assistant->monitor);
    while (!assistant->is_stopping) {
        if (!assistant->is_requested) {
            monitor_wait(&assistant->monitor, NO_TIMEOUT);
            continue;
        }
        assistant->is_requested = false;
        monitor_leave(&assistant->monitor);
        assistant->errand(assistant->context);
        monitor_enter(&assistant->monitor);
    }
    monitor_leave(&assistant->monitor);
    return NULL;
}

void assistant_init(struct assistant *assistant, void (*errand)(void *), void *context)
{
    *assistant = (struct assistant){.errand = errand, .context = context};
    monitor_init(&assistant->monitor);
}

int assistant_start(struct assistant *assistant, const char *name)
{
    int failure = thread_start(&assistant->thread, name, serve, assistant);
    assistant->is_started = !failure;
    return failure;
}

static void raise_flag(struct assistant *assistant, bool *flag)
{
    monitor_enter(&assistant->monitor);
    *flag = true;
    monitor_wake_all(&assistant->monitor);
    monitor_leave(&assistant->monitor);
}

void assistant_request(struct assistant *assistant)
{
    raise_flag(assistant, &assistant->is_requested);
}

void assistant_stop(struct assistant *assistant)
{
    raise_flag(assistant, &assistant->is_stopping);
    if (assistant->is_started)
        pthread_join(assistant->thread, NULL);
    assistant->is_started = false;
}

void assistant_destroy(struct assistant *assistant)
{
    assistant_stop(assistant);
    monitor_destroy(&assistant->monitor);
}
