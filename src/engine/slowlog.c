#include "internal.h"
#include "skerry/engine/registry.h"

enum { SHOWN_ARGS = 32, SHOWN_ARG_BYTES = 128, ENTRY_FIELDS = 6 };

struct slow_entry {
    struct link link;
    int64_t id;
    struct blob *fields; /* the others, as they are sent in both protocols */
};

static void write_arguments(struct reply *reply, const struct slow_command *slow)
{
    size_t shown = slow->arg_count > SHOWN_ARGS ? SHOWN_ARGS - 1 : slow->arg_count;
    struct buffer text = {0};
    reply_array(reply, MIN(slow->arg_count, SHOWN_ARGS));
    for (size_t i = 0; i < shown; i++, text.size = 0) {
        struct bytes argument = command_shown_argument(slow->command, slow->args, i);
        buffer_append(&text, (struct bytes){argument.data, MIN(argument.size, SHOWN_ARG_BYTES)});
        if (argument.size > SHOWN_ARG_BYTES)
            buffer_printf(&text, "... (%zu more bytes)", argument.size - SHOWN_ARG_BYTES);
        reply_bulk(reply, buffer_bytes(&text));
    }
    if (shown < slow->arg_count) {
        buffer_printf(&text, "... (%zu more arguments)", slow->arg_count - shown);
        reply_bulk(reply, buffer_bytes(&text));
    }
    buffer_free(&text);
}

/* Under the lock. */
static void keep_newest(struct slowlog *log, size_t kept)
{
    for (; log->count > kept; log->count--) {
        struct slow_entry *entry =
            CONTAINER_OF(chain_shift(&log->entries), struct slow_entry, link);
        blob_release(entry->fields);
        memory_free(entry, sizeof *entry);
    }
}

void slowlog_consider(struct engine *engine, const struct slow_command *slow)
{
    int64_t duration_us = (int64_t)ticks_to_us(slow->ticks);
    int64_t threshold_us = engine->settings->slowlog_threshold_us;
    if (threshold_us < 0 || duration_us < threshold_us)
        return;

    struct reply fields = {0};
    reply_integer(&fields, engine_now_ms(engine) / 1000);
    reply_integer(&fields, duration_us);
    write_arguments(&fields, slow);
    reply_bulk(&fields, session_address(slow->session));
    reply_bulk(&fields, session_label(slow->session, LABEL_NAME));
    struct slow_entry *entry = memory_alloc(sizeof *entry);
    entry->fields = blob_copy_of(buffer_bytes(&fields.text));
    reply_free(&fields);

    struct slowlog *log = &engine->slowlog;
    pthread_mutex_lock(&log->lock);
    entry->id = log->next_id++;
    chain_append(&log->entries, &entry->link);
    log->count++;
    keep_newest(log, (size_t)engine->settings->slowlog_max_entries);
    pthread_mutex_unlock(&log->lock);
}

static void cut_to(struct slowlog *log, size_t kept)
{
    pthread_mutex_lock(&log->lock);
    keep_newest(log, kept);
    pthread_mutex_unlock(&log->lock);
}

void slowlog_trim(struct engine *engine)
{
    cut_to(&engine->slowlog, (size_t)engine->settings->slowlog_max_entries);
}

void slowlog_clear(struct engine *engine)
{
    cut_to(&engine->slowlog, 0);
}

size_t slowlog_length(struct engine *engine)
{
    pthread_mutex_lock(&engine->slowlog.lock);
    size_t count = engine->slowlog.count;
    pthread_mutex_unlock(&engine->slowlog.lock);
    return count;
}

void slowlog_reply(struct engine *engine, size_t most, struct reply *reply)
{
    struct slowlog *log = &engine->slowlog;
    pthread_mutex_lock(&log->lock);
    size_t count = MIN(most, log->count);
    reply_array(reply, count);
    for (const struct link *link = log->entries.last; count > 0; link = link->previous, count--) {
        const struct slow_entry *entry = CONTAINER_OF(link, struct slow_entry, link);
        reply_array(reply, ENTRY_FIELDS);
        reply_integer(reply, entry->id);
        reply_raw(reply, blob_bytes(entry->fields));
    }
    pthread_mutex_unlock(&log->lock);
}
