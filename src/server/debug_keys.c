/* The subcommands of DEBUG that show or make keys. */
#include <inttypes.h>

#include "debug.h"
#include "memory_report.h"
#include "skerry/rdb/payload.h"
#include "skerry/store/usage.h"

enum {
    PAYLOAD_FRAME_BYTES = 11, /* a type byte, a version and a CRC */
    KEY_OVERHEAD_BYTES = 64,  /* about what a key takes besides its prefix and padding */
};

void debug_object(struct call *call)
{
    struct key key;
    call_inspect(call, call->args[2], &key);
    if (!key_exists(&key)) {
        reply_error(call->reply, "ERR no such key");
        return;
    }
    struct buffer payload = {0}, text = {0};
    rdb_payload_dump(&payload, key.entry, call->settings->rdb_compression);
    buffer_printf(&text, "Value at:%p refcount:1 encoding:%s serializedlength:%zu lru:%u",
                  (void *)key.entry, key_encoding(&key), payload.size - PAYLOAD_FRAME_BYTES,
                  (unsigned)key.entry->usage);
    struct usage_clock clock = usage_clock_at(call->settings, call->now_ms);
    if (!clock.counts_frequency)
        buffer_printf(&text, " lru_seconds_idle:%u", usage_idle_seconds(key.entry, &clock));
    reply_status(call->reply, buffer_text(&text));
    buffer_free(&payload);
    buffer_free(&text);
}

/* The value is "value:" and the number, cut or padded with zeros to `size` unless that is 0. */
static void populate_key(struct call *call, struct bytes name, int64_t number, size_t size)
{
    struct key key;
    call_open_for_write(call, name, TYPE_ANY, &key);
    if (key_exists(&key))
        return;
    struct buffer value = {0};
    buffer_printf(&value, "value:%" PRId64, number);
    key_set_string(&key, buffer_bytes(&value), NO_DEADLINE);
    buffer_free(&value);
    if (size > 0)
        key_edit_string(&key, size);
    call_changed(call, &key, EVENT_STRING, NULL);
    CALL_JOURNAL(call, BYTES("SET"), name, key_string(&key));
}

void debug_populate(struct call *call)
{
    static const char negative[] = "ERR value is out of range, must be positive";
    int64_t count, size = 0;
    if (call->arg_count > 5) {
        call_subcommand_error(call);
        return;
    }
    if (!call_parse_bounded(call, call->args[2], 0, INT64_MAX, negative, &count) ||
        (call->arg_count > 4 &&
         !call_parse_bounded(call, call->args[4], 0, INT64_MAX, negative, &size)))
        return;
    struct bytes prefix = call->arg_count > 3 ? call->args[3] : BYTES("key");
    if (size > call->settings->max_bulk_bytes ||
        (uint64_t)count >
            memory_system_bytes() / (KEY_OVERHEAD_BYTES + prefix.size + (size_t)size)) {
        reply_error(call->reply, "ERR the keys would be too many or too large");
        return;
    }

    struct buffer name = {0};
    buffer_append(&name, prefix);
    for (int64_t number = 0; number < count; number++) {
        name.size = prefix.size;
        buffer_printf(&name, ":%" PRId64, number);
        populate_key(call, buffer_bytes(&name), number, (size_t)size);
    }
    buffer_free(&name);
    reply_ok(call->reply);
}
