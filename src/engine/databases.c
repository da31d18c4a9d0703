/* What handlers do with a whole database, across the shards that they hold. */

#include "run.h"
#include "skerry/base/random.h"
#include "tracking_internal.h"

enum { RANDOM_TRIES_WHILE_HELD = 100 };

size_t call_count_keys(struct call *call)
{
    size_t count = 0;
    SHARDS_FOR_EACH (shard, run_scope(call))
        count += run_database(call, shard, call->database)->keys.count;
    return count;
}

/* Opening a key may free its entry, so the name is first copied to `name`. */
static struct key open_entry(struct call *call, struct database *database,
                             const struct entry *entry, struct buffer *name)
{
    name->size = 0;
    buffer_append(name, entry_key(entry));
    struct key key;
    door_open(call, database, buffer_bytes(name), keyhash(buffer_bytes(name)), &key);
    return key;
}

struct visit {
    call_key_visitor *visit;
    void *context;
    int64_t now_ms;
    size_t seen;
    VECTOR(const struct entry *) expired; /* a scan removes these once it has left the table */
};

static void visit_or_collect(void *context, void *entry)
{
    struct visit *visit = context;
    visit->seen++;
    if (entry_deadline_ms(entry) >= visit->now_ms)
        visit->visit(visit->context, entry);
    else
        *VECTOR_PUSH(&visit->expired) = entry;
}

static void expire_collected(struct call *call, struct database *database, struct visit *visit)
{
    struct buffer name = {0};
    for (size_t i = 0; i < visit->expired.count; i++)
        open_entry(call, database, visit->expired.items[i], &name);
    buffer_free(&name);
    VECTOR_FREE(&visit->expired);
}

void call_visit_keys(struct call *call, call_key_visitor *visitor, void *context)
{
    SHARDS_FOR_EACH (shard, run_scope(call)) {
        const struct table *keys = &run_database(call, shard, call->database)->keys;
        struct table_iterator iterator = {0};
        for (void *entry; (entry = table_next(keys, &iterator));)
            if (entry_deadline_ms(entry) >= call->expired_before_ms)
                visitor(context, entry);
    }
}

/* A cursor is a shard above a place in its table. It stays below 2^53, so a client that keeps it in
 * a double is safe. */
uint64_t call_scan_keys(struct call *call, uint64_t cursor, size_t wanted,
                        call_key_visitor *visitor, void *context)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    struct visit visit = {visitor, context, call->expired_before_ms, 0};
    uint32_t place = (uint32_t)cursor;
    for (uint64_t shard = cursor >> 32; shard < call->engine->shard_count; shard++) {
        struct database *database = run_database(call, (unsigned)shard, call->database);
        if (database->keys.count > 0 && visit.seen >= wanted)
            return shard << 32;
        place = table_scan(&database->keys, place, wanted - visit.seen, visit_or_collect, &visit);
        expire_collected(call, database, &visit);
        if (place != 0)
            return shard << 32 | place;
    }
    return 0;
}

const struct entry *call_random_key(struct call *call)
{
    struct buffer name = {0};
    struct key key = {0};
    /* Keys that only look expired stay, and all of them may be such. */
    size_t tries = call->engine->holds ? RANDOM_TRIES_WHILE_HELD : SIZE_MAX;
    for (size_t count; !key.entry && tries-- > 0 && (count = call_count_keys(call)) > 0;) {
        size_t index = random_below(count);
        struct database *database = run_database(call, 0, call->database);
        for (unsigned shard = 1; index >= database->keys.count; shard++) {
            index -= database->keys.count;
            database = run_database(call, shard, call->database);
        }
        key = open_entry(call, database, table_random(&database->keys), &name);
    }
    buffer_free(&name);
    return key.entry;
}

/* Signals the keys that are about to vanish from `database`, or to come from `incoming`. */
static void signal_replaced_keys(struct call *call, struct database *database,
                                 struct database *incoming)
{
    struct table_iterator iterator = {0};
    for (struct interest *interest; (interest = table_next(&database->interests, &iterator));) {
        struct key leaving, coming = {0};
        database_open(database, interest_name(interest), interest->hash, &leaving);
        if (incoming)
            database_open(incoming, interest_name(interest), interest->hash, &coming);
        if (coming.entry && key_deadline_ms(&coming) >= call->expired_before_ms)
            door_signal(call->run, interest, CHANGE_PLAIN);
        else if (leaving.entry)
            door_signal(call->run, interest, CHANGE_VANISHING);
    }
}

void call_flush_database(struct call *call, unsigned number, bool lazily)
{
    SHARDS_FOR_EACH (shard, run_scope(call)) {
        struct database *database = run_database(call, shard, number);
        run_tally(call->run, TALLY_CHANGES, database->keys.count);
        signal_replaced_keys(call, database, NULL);
        database_flush(database, lazily);
    }
    if (number < engine_staging_database(call->engine, 0))
        tracking_note_flush(call);
    call->run->has_changed = true;
}

void call_swap_databases(struct call *call, unsigned first_number, unsigned second_number)
{
    SHARDS_FOR_EACH (shard, first_number == second_number ? 0 : run_scope(call)) {
        struct database *first = run_database(call, shard, first_number);
        struct database *second = run_database(call, shard, second_number);
        signal_replaced_keys(call, first, second);
        signal_replaced_keys(call, second, first);
        database_swap(first, second);
    }
    tracking_note_flush(call);
    run_tally(call->run, TALLY_CHANGES, 1);
    call->run->has_changed = true;
}
