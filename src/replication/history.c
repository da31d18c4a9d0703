#include "history.h"

#include <stdio.h>

#include "skerry/base/hex.h"
#include "skerry/base/memory.h"
#include "skerry/base/random.h"

void history_random_id(char *id)
{
    unsigned char bits[HISTORY_ID_DIGITS / 2];
    random_secure_bytes(bits, sizeof bits);
    id[hex_format(id, bits, sizeof bits).size] = '\0';
}

static void set_id(struct history *history, struct bytes id)
{
    if (id.size == 0)
        history_random_id(history->id);
    else
        snprintf(history->id, sizeof history->id, "%.*s", BYTES_PRINTF(id, HISTORY_ID_DIGITS));
}

void history_adopt(struct history *history, struct bytes id, int64_t offset)
{
    set_id(history, id);
    memset(history->previous_id, '0', HISTORY_ID_DIGITS);
    history->previous_end = -2; /* INFO shows the offset after it, and Redis shows -1 for none */
    history->offset = offset;
    history->backlog_size = 0;
}

void history_begin(struct history *history)
{
    history_adopt(history, BYTES(""), history->offset);
}

void history_branch(struct history *history, struct bytes id)
{
    memcpy(history->previous_id, history->id, sizeof history->id);
    history->previous_end = history->offset;
    set_id(history, id);
}

void history_append(struct history *history, struct bytes bytes)
{
    history->offset += (int64_t)bytes.size;
    size_t capacity = history->backlog_capacity;
    if (capacity == 0)
        return;
    size_t size = MIN(bytes.size, capacity);
    const char *kept = bytes.data + bytes.size - size;
    size_t start = ((size_t)history->offset - size) % capacity;
    size_t before_end = MIN(size, capacity - start);
    memcpy(history->backlog + start, kept, before_end);
    memcpy(history->backlog, kept + before_end, size - before_end);
    history->backlog_size = MIN(history->backlog_size + size, capacity);
}

static void read_last(const struct history *history, size_t size, struct buffer *out)
{
    if (size == 0)
        return;
    size_t start = ((size_t)history->offset - size) % history->backlog_capacity;
    size_t before_end = MIN(size, history->backlog_capacity - start);
    buffer_append(out, (struct bytes){history->backlog + start, before_end});
    buffer_append(out, (struct bytes){history->backlog, size - before_end});
}

void history_resize_backlog(struct history *history, size_t capacity)
{
    if (capacity == history->backlog_capacity)
        return;
    struct buffer kept = {0};
    read_last(history, MIN(history->backlog_size, capacity), &kept);
    memory_free(history->backlog, history->backlog_capacity);
    history->backlog = capacity ? memory_alloc(capacity) : NULL;
    history->backlog_capacity = capacity;
    history->backlog_size = 0;
    history->offset -= (int64_t)kept.size;
    history_append(history, buffer_bytes(&kept));
    buffer_free(&kept);
}

bool history_read_since(const struct history *history, struct bytes id, int64_t offset,
                        struct buffer *out)
{
    bool is_ours = bytes_is(id, history->id) ||
                   (bytes_is(id, history->previous_id) && offset <= history->previous_end);
    if (!is_ours || !history->backlog || offset > history->offset ||
        offset < history->offset - (int64_t)history->backlog_size)
        return false;
    if (out)
        read_last(history, (size_t)(history->offset - offset), out);
    return true;
}
