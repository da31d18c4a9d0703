#include <stdlib.h>

#include "tracking_internal.h"

/* A key that some sessions have read. It names them by id, so that one can stop without a search.
 */
struct tracked_key {
    VECTOR(uint64_t) readers;
    size_t name_size;
    char name[];
};

static struct bytes tracked_name(const void *item)
{
    const struct tracked_key *tracked = item;
    return (struct bytes){tracked->name, tracked->name_size};
}

static struct bytes id_bytes(const uint64_t *id)
{
    return (struct bytes){(const char *)id, sizeof *id};
}

static struct bytes tracker_id(const void *item)
{
    return id_bytes(&((const struct tracker *)item)->session->id);
}

static struct tracker *find_tracker(const struct engine *engine, uint64_t id)
{
    return table_find(&engine->trackers, keyhash(id_bytes(&id)), id_bytes(&id));
}

void tracking_init(struct engine *engine)
{
    table_init(&engine->trackers, tracker_id);
    for (unsigned i = 0; i < engine->shard_count; i++)
        table_init(&engine->stations[i].tracked_keys, tracked_name);
}

/* ---- Messages ---- */

/* `message` is a RESP2 array; a push leaves out its first byte and its last line end. */
static void deliver(struct run *run, struct session *session, struct reply *message)
{
    struct bytes body = {message->text.data + 1, message->text.size - 3};
    run_deliver(run, session, blob_copy_of(body));
    reply_free(message);
}

/* No names stands for every key. */
static void invalidate(struct run *run, struct tracker *tracker, const struct bytes *names,
                       size_t count)
{
    struct session *target = tracker->target;
    if (target && (target->marks & MARK_KILLED))
        target = NULL;
    struct reply message = {.resp3 = target ? target->resp3 : tracker->session->resp3};
    if (!target) {
        if (!message.resp3)
            return;
        reply_array(&message, 2);
        reply_bulk_text(&message, "tracking-redir-broken");
        reply_integer(&message, (int64_t)tracker->options.redirect_id);
        deliver(run, tracker->session, &message);
        return;
    }
    /* In RESP2, only a subscriber expects what it did not ask for. */
    if (!message.resp3 && !(tracker->options.redirect_id && target->subscription_count > 0))
        return;
    reply_array(&message, message.resp3 ? 2 : 3);
    if (!message.resp3)
        reply_bulk_text(&message, "message");
    reply_bulk_text(&message, message.resp3 ? "invalidate" : "__redis__:invalidate");
    if (count == 0)
        reply_null(&message);
    else
        reply_array(&message, count);
    for (size_t i = 0; i < count; i++)
        reply_bulk(&message, names[i]);
    deliver(run, target, &message);
}

static bool is_own_change(const struct tracker *tracker, const struct session *changer)
{
    return tracker->options.skips_own_changes && tracker->session == changer;
}

/* ---- Keys that were read ---- */

static struct table *tracked_keys_of(const struct key *key)
{
    return &CONTAINER_OF(key->database->shard, struct station, shard)->tracked_keys;
}

static void free_tracked(void *context, void *item)
{
    struct tracked_key *tracked = item;
    struct engine *engine = context;
    engine->tracked_key_count--;
    engine->tracked_item_count -= tracked->readers.count;
    VECTOR_FREE(&tracked->readers);
    memory_free(tracked, sizeof *tracked + tracked->name_size);
}

static void forget_key(struct call *call, struct table *keys, struct tracked_key *tracked,
                       const struct session *changer)
{
    struct bytes name = tracked_name(tracked);
    for (size_t i = 0; i < tracked->readers.count; i++) {
        struct tracker *tracker = find_tracker(call->engine, tracked->readers.items[i]);
        if (tracker && !tracker->options.broadcasts && !is_own_change(tracker, changer))
            invalidate(call->run, tracker, &name, 1);
    }
    table_remove(keys, keyhash(name), tracked);
    free_tracked(call->engine, tracked);
}

/* Over the limit, clients are told to drop keys that have not changed. */
static void shed_keys(struct call *call, struct table *keys)
{
    uint64_t limit = (uint64_t)call->settings->max_tracked_keys;
    while (limit > 0 && call->engine->tracked_key_count > limit && keys->count > 0)
        forget_key(call, keys, table_random(keys), NULL);
}

void tracking_enforce_limit(struct call *call)
{
    SHARDS_FOR_EACH (shard, run_scope(call))
        shed_keys(call, &call->engine->stations[shard].tracked_keys);
}

/* Drops the ids of sessions that have stopped, so that a key which never changes stays small. */
static void add_reader(struct engine *engine, struct tracked_key *tracked, uint64_t id)
{
    for (size_t i = 0; i < tracked->readers.count; i++)
        if (tracked->readers.items[i] == id)
            return;
    if (tracked->readers.count == tracked->readers.capacity) {
        size_t kept = 0;
        for (size_t i = 0; i < tracked->readers.count; i++)
            if (find_tracker(engine, tracked->readers.items[i]))
                tracked->readers.items[kept++] = tracked->readers.items[i];
        engine->tracked_item_count -= tracked->readers.count - kept;
        tracked->readers.count = kept;
    }
    engine->tracked_item_count++;
    *VECTOR_PUSH(&tracked->readers) = id;
}

void tracking_note_read(struct call *call, const struct key *key)
{
    if (!(call->command->row.flags & READS) || call->run->serving)
        return;
    struct table *keys = tracked_keys_of(key);
    struct tracked_key *tracked = table_find(keys, key->hash, key->name);
    if (!tracked) {
        tracked = memory_alloc(sizeof *tracked + key->name.size);
        *tracked = (struct tracked_key){.name_size = key->name.size};
        memcpy(tracked->name, key->name.data, key->name.size);
        table_insert(keys, key->hash, tracked);
        call->engine->tracked_key_count++;
    }
    add_reader(call->engine, tracked, call->run->step->session->id);
    shed_keys(call, keys);
}

/* ---- Changes ---- */

void tracking_note_change(struct call *call, const struct key *key, const struct session *changer)
{
    struct engine *engine = call->engine;
    struct table *keys = tracked_keys_of(key);
    struct tracked_key *tracked = table_find(keys, key->hash, key->name);
    if (tracked)
        forget_key(call, keys, tracked, changer);

    for (size_t i = 0; i < engine->broadcasts.count; i++) {
        const struct broadcast *broadcast = &engine->broadcasts.items[i];
        struct bytes prefix = blob_bytes(broadcast->prefix);
        if (key->name.size >= prefix.size && !is_own_change(broadcast->tracker, changer) &&
            bytes_equal(prefix, (struct bytes){key->name.data, prefix.size})) {
            *VECTOR_PUSH(&call->run->broadcasts) =
                (struct broadcast_key){broadcast->tracker->session->id,
                                       blob_retain(broadcast->prefix), blob_copy_of(key->name)};
            call->run->has_unit_news = true;
        }
    }
}

static int compare_audiences(const struct broadcast_key *a, const struct broadcast_key *b)
{
    if (a->session_id != b->session_id)
        return a->session_id < b->session_id ? -1 : 1;
    return bytes_compare(blob_bytes(a->prefix), blob_bytes(b->prefix));
}

static int compare_broadcast_keys(const void *first, const void *second)
{
    const struct broadcast_key *a = first, *b = second;
    int order = compare_audiences(a, b);
    return order ? order : bytes_compare(blob_bytes(a->name), blob_bytes(b->name));
}

/* One message for each session and prefix, with each key once. */
static void send_broadcasts(struct call *call)
{
    struct broadcast_key *keys = call->run->broadcasts.items;
    size_t count = call->run->broadcasts.count;
    qsort(keys, count, sizeof *keys, compare_broadcast_keys);
    argument_list names = {0};
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || compare_broadcast_keys(&keys[i - 1], &keys[i]) != 0)
            *VECTOR_PUSH(&names) = blob_bytes(keys[i].name);
        if (i + 1 < count && compare_audiences(&keys[i], &keys[i + 1]) == 0)
            continue;
        struct tracker *tracker = find_tracker(call->engine, keys[i].session_id);
        if (tracker)
            invalidate(call->run, tracker, names.items, names.count);
        names.count = 0;
    }
    for (size_t i = 0; i < count; i++) {
        blob_release(keys[i].prefix);
        blob_release(keys[i].name);
    }
    VECTOR_FREE(&names);
    VECTOR_FREE(&call->run->broadcasts);
}

static void forget_all_keys(struct call *call)
{
    SHARDS_FOR_EACH (shard, run_scope(call))
        table_clear(&call->engine->stations[shard].tracked_keys, free_tracked, call->engine);
}

void tracking_note_flush(struct call *call)
{
    if (call->engine->trackers.count == 0)
        return;
    forget_all_keys(call);
    call->run->has_flushed = call->run->has_unit_news = true;
}

void tracking_end_unit(struct call *call)
{
    struct run *run = call->run;
    if (run->broadcasts.count > 0)
        send_broadcasts(call);
    struct table_iterator iterator = {0};
    for (struct tracker *tracker;
         run->has_flushed && (tracker = table_next(&call->engine->trackers, &iterator));)
        invalidate(run, tracker, NULL, 0);
    run->has_flushed = run->has_unit_news = false;
}

/* ---- Starting and stopping ---- */

/* A target observes the order until it closes, so every message is ahead of its leaving. */
static struct session *claim_target(struct engine *engine, uint64_t id)
{
    struct session *target = NULL;
    pthread_mutex_lock(&engine->registry_lock);
    CHAIN_FOR_EACH (link, &engine->registry) {
        struct session *session = CONTAINER_OF(link, struct session, registry_link);
        int state = REDIRECT_UNUSED;
        if (session->id != id)
            continue;
        if (atomic_compare_exchange_strong(&session->redirect_state, &state, REDIRECT_TARGET))
            engine->observer_count++;
        target = state == REDIRECT_CLOSED ? NULL : session;
    }
    pthread_mutex_unlock(&engine->registry_lock);
    return target;
}

bool tracking_start(struct call *call, struct tracking_options options)
{
    struct engine *engine = call->engine;
    struct session *session = call->session;
    INVARIANT(run_scope(call) == engine->all_shards);
    struct session *target =
        options.redirect_id ? claim_target(engine, options.redirect_id) : session;
    if (!target)
        return false;
    if (!session->tracker) {
        session->tracker = memory_alloc(sizeof *session->tracker);
        *session->tracker = (struct tracker){.session = session};
        table_insert(&engine->trackers, keyhash(tracker_id(session->tracker)), session->tracker);
        engine->observer_count++;
    }
    session->tracker->options = options;
    session->tracker->target = target;
    session->profile.redirect_id = options.redirect_id;
    session->marks &= ~(uint32_t)MARK_BROKEN_REDIRECT;
    session->marks |= MARK_TRACKING | (options.broadcasts ? MARK_BROADCASTS : 0U);
    return true;
}

void tracking_add_prefix(struct call *call, struct bytes prefix)
{
    struct tracker *tracker = call->session->tracker;
    for (size_t i = 0; i < tracker->prefixes.count; i++)
        if (bytes_equal(blob_bytes(tracker->prefixes.items[i]), prefix))
            return;
    struct blob *copy = blob_copy_of(prefix);
    *VECTOR_PUSH(&tracker->prefixes) = copy;
    *VECTOR_PUSH(&call->engine->broadcasts) = (struct broadcast){tracker, copy};
}

void tracking_stop(struct call *call)
{
    struct engine *engine = call->engine;
    struct tracker *tracker = call->session->tracker;
    if (!tracker)
        return;
    INVARIANT(run_scope(call) == engine->all_shards);
    size_t kept = 0;
    for (size_t i = 0; i < engine->broadcasts.count; i++)
        if (engine->broadcasts.items[i].tracker != tracker)
            engine->broadcasts.items[kept++] = engine->broadcasts.items[i];
    engine->broadcasts.count = kept;
    table_remove(&engine->trackers, keyhash(tracker_id(tracker)), tracker);
    if (engine->trackers.count == 0) {
        forget_all_keys(call);
        VECTOR_FREE(&engine->broadcasts);
    }
    engine->observer_count--;

    for (size_t i = 0; i < tracker->prefixes.count; i++)
        blob_release(tracker->prefixes.items[i]);
    VECTOR_FREE(&tracker->prefixes);
    memory_free(tracker, sizeof *tracker);
    call->session->tracker = NULL;
    call->session->marks &= ~(uint32_t)(MARK_TRACKING | MARK_BROADCASTS | MARK_BROKEN_REDIRECT);
}

bool tracking_needs_leaving(struct session *session)
{
    int state = REDIRECT_UNUSED;
    atomic_compare_exchange_strong(&session->redirect_state, &state, REDIRECT_CLOSED);
    return session->tracker || state == REDIRECT_TARGET;
}

static void leave(struct call *call)
{
    tracking_stop(call);
    if (atomic_exchange(&call->session->redirect_state, REDIRECT_CLOSED) != REDIRECT_TARGET)
        return;
    call->engine->observer_count--;
    struct table_iterator iterator = {0};
    for (struct tracker *tracker; (tracker = table_next(&call->engine->trackers, &iterator));) {
        if (tracker->target == call->session) {
            tracker->target = NULL;
            tracker->session->marks |= MARK_BROKEN_REDIRECT;
        }
    }
}

const struct command_entry tracking_leave_command = {.row.handler = leave};

struct tracking_statistics tracking_read_statistics(struct call *call)
{
    const struct engine *engine = call->engine;
    return (struct tracking_statistics){engine->trackers.count, engine->tracked_key_count,
                                        engine->tracked_item_count, engine->broadcasts.count};
}
