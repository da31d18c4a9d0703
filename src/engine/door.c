/* The one door to keys. Everything that must happen around a read or a change happens here. */

#include "pubsub_internal.h"
#include "run.h"
#include "skerry/store/walk.h"
#include "tracking_internal.h"
#include "transaction_internal.h"

void door_signal(struct run *run, struct interest *interest, enum change change)
{
    if (change != CHANGE_QUIET)
        watches_break(interest, change);
    if (!chain_is_empty(&interest->waits) && !interest->is_ready) {
        interest->is_ready = true;
        struct cause cause = run_cause(run);
        *VECTOR_PUSH(&run->ready) = (struct ready_key){interest, {cause.step, cause.wave + 1}};
    }
}

static ALWAYS_INLINE void notify(struct call *call, const struct key *key, enum event_class class,
                                 const char *event)
{
    if (UNLIKELY(call->engine->observer_count > 0) && (call->settings->keyspace_events & class))
        pubsub_notify(call, key, event);
}

/* What follows any change, whether a command or the clock made it. */
static ALWAYS_INLINE void announce(struct call *call, struct key *key, enum event_class class,
                                   const char *event, enum change change)
{
    struct interest *interest = interest_find(key);
    if (UNLIKELY(interest))
        door_signal(call->run, interest, change);
    if (UNLIKELY(call->engine->trackers.count > 0) && change != CHANGE_QUIET) {
        /* An expiry or eviction is nobody's own change. */
        bool is_commanded = call->run->has_changed && !(class & (EVENT_EXPIRED | EVENT_EVICTED));
        tracking_note_change(call, key, is_commanded ? call->run->step->session : NULL);
    }
    if (key->is_new) {
        key->is_new = false;
        notify(call, key, EVENT_NEW, "new");
    }
    if (event)
        notify(call, key, class, event);

    if (!key->entry || key->entry->type == TYPE_STRING)
        return;
    const struct value_class *value_class = value_classes[key_type(key)];
    if (value_class->is_empty && value_class->is_empty(key_value(key))) {
        key_remove(key);
        notify(call, key, EVENT_GENERIC, "del");
    } else if (value_class->next_deadline_ms) {
        key_note_field_deadlines(key);
    }
}

/* ---- Expiry and eviction ---- */

static void remove_unasked(struct call *call, struct key *key, enum event_class class,
                           const char *event)
{
    const struct bytes effect[] = {BYTES("DEL"), key->name};
    run_add_effect(call->run, database_number(key->database), effect, COUNT_OF(effect));
    key_remove(key);
    announce(call, key, class, event, CHANGE_VANISHING);
}

void door_evict(struct call *call, struct key *key)
{
    walk_before_change(key);
    run_tally(call->run, TALLY_EVICTED_KEYS, 1);
    remove_unasked(call, key, EVENT_EVICTED, "evicted");
}

struct field_expiry {
    struct run *run;
    const struct key *key;
    size_t count;
};

static void journal_expired_field(void *context, struct bytes field)
{
    struct field_expiry *expiry = context;
    const struct bytes effect[] = {BYTES("HDEL"), expiry->key->name, field};
    run_add_effect(expiry->run, database_number(expiry->key->database), effect, COUNT_OF(effect));
    expiry->count++;
}

NO_INLINE void door_expire(struct call *call, struct key *key, size_t *budget)
{
    if (key_deadline_ms(key) < call->expired_before_ms) {
        run_tally(call->run, TALLY_EXPIRED_KEYS, 1);
        remove_unasked(call, key, EVENT_EXPIRED, "expired");
        return;
    }
    struct field_expiry expiry = {call->run, key, 0};
    value_classes[key_type(key)]->expire_fields(key_value(key), call->expired_before_ms, budget,
                                                journal_expired_field, &expiry);
    run_tally(call->run, TALLY_EXPIRED_FIELDS, expiry.count);
    if (expiry.count > 0)
        announce(call, key, EVENT_HASH, "hexpired", CHANGE_PLAIN);
    else
        key_note_field_deadlines(key);
}

static ALWAYS_INLINE bool has_expired_part(const struct entry *entry, int64_t now_ms)
{
    return entry_deadline_ms(entry) < now_ms ||
           (entry->has_field_deadlines &&
            value_classes[entry->type]->next_deadline_ms(&entry->words[0]) < now_ms);
}

/* ---- Opening ---- */

enum intent { TO_READ, TO_WRITE };

static NO_INLINE void expire_on_access(struct call *call, enum intent intent, struct key *key)
{
    size_t budget = SIZE_MAX;
    if (!call->engine->holds || intent == TO_WRITE)
        door_expire(call, key, &budget);
    else if (key_deadline_ms(key) < call->expired_before_ms)
        key->entry = NULL;
}

static ALWAYS_INLINE void expire_if_due(struct call *call, enum intent intent, struct key *key)
{
    if (key->entry && UNLIKELY(has_expired_part(key->entry, call->expired_before_ms)))
        expire_on_access(call, intent, key);
}

static NO_INLINE void open_unplanned(struct call *call, struct bytes name, struct key *key)
{
    uint64_t hash = keyhash(name);
    unsigned shard = engine_shard_of(call->engine, name, hash);
    INVARIANT(call->run->held & shard_bit(shard));
    database_open(run_database(call, shard, call->database), name, hash, key);
}

static ALWAYS_INLINE void open_named(struct call *call, struct bytes name, enum intent intent,
                                     struct key *key)
{
    struct run *run = call->run;
    const struct planned_key *next = run->next_key;
    if (LIKELY(next != run->end_key && next->name.data == name.data &&
               next->name.size == name.size && next->database_number == call->database)) {
        run->next_key++;
        database_open_guessed(next->database, name, next->hash, next->guess, key);
    } else {
        open_unplanned(call, name, key);
    }
    expire_if_due(call, intent, key);
}

void door_open(struct call *call, struct database *database, struct bytes name, uint64_t hash,
               struct key *key)
{
    database_open(database, name, hash, key);
    expire_if_due(call, TO_READ, key);
}

void door_open_named(struct call *call, struct bytes name, struct key *key)
{
    open_named(call, name, TO_READ, key);
}

static ALWAYS_INLINE void count_read(struct call *call, const struct key *key)
{
    run_tally(call->run, key->entry ? TALLY_HITS : TALLY_MISSES, 1);
    if (UNLIKELY(call->run->is_tracked))
        tracking_note_read(call, key);
    if (!key->entry)
        notify(call, key, EVENT_MISS, "keymiss");
}

static ALWAYS_INLINE bool use_as(struct call *call, struct key *key, enum value_type type)
{
    if (!key->entry)
        return true;
    if (LIKELY(!call->keeps_usage))
        usage_touch(key->entry, &call->run->usage);
    if (LIKELY(key_type(key) == type || type == TYPE_ANY))
        return true;
    call_wrong_type_error(call);
    return false;
}

bool call_open_for_read(struct call *call, struct bytes name, enum value_type type, struct key *key)
{
    open_named(call, name, TO_READ, key);
    count_read(call, key);
    return use_as(call, key, type);
}

bool call_open_for_write(struct call *call, struct bytes name, enum value_type type,
                         struct key *key)
{
    open_named(call, name, TO_WRITE, key);
    walk_before_change(key);
    return use_as(call, key, type);
}

bool call_open_for_exchange(struct call *call, struct bytes name, enum value_type type,
                            struct key *key)
{
    bool has_type = call_open_for_write(call, name, type, key);
    count_read(call, key);
    return has_type;
}

void call_peek(struct call *call, struct bytes name, struct key *key)
{
    door_open_named(call, name, key);
    count_read(call, key);
}

void call_inspect(struct call *call, struct bytes name, struct key *key)
{
    open_unplanned(call, name, key);
}

/* ---- Reporting ---- */

static ALWAYS_INLINE void report(struct call *call, struct key *key, enum event_class class,
                                 const char *event, enum change change)
{
    call->run->has_changed = true;
    run_tally(call->run, TALLY_CHANGES, 1);
    if (key->is_new && key->entry)
        usage_begin(key->entry, &call->run->usage);
    announce(call, key, class, event, change);
}

void call_changed(struct call *call, struct key *key, enum event_class class, const char *event)
{
    report(call, key, class, event, CHANGE_PLAIN);
}

void call_changed_quietly(struct call *call, struct key *key, enum event_class class,
                          const char *event)
{
    report(call, key, class, event, CHANGE_QUIET);
}

void call_changed_other(struct call *call)
{
    call->run->has_changed = true;
    run_tally(call->run, TALLY_CHANGES, 1);
}
