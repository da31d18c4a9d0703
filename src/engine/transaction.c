#include "skerry/engine/transaction.h"

#include "tracking_internal.h"
#include "transaction_internal.h"

enum { FIRST_QUEUE_BYTES = 200 };

/* One session's watch on one key. */
struct watch {
    struct link link; /* among the key's watches */
    struct interest *interest;
    struct watches *owner;
    bool found_key;
};

struct watches {
    struct table keys; /* of struct watch, by the address of the key's interest */
    shard_set shards;
    /* Set by the holder of any watched key's shard, and read by a holder of them all. */
    _Atomic bool is_broken;
};

/* ---- Watches ---- */

static struct bytes watch_identity(const void *item)
{
    const struct watch *watch = item;
    return (struct bytes){(const char *)&watch->interest, sizeof(struct interest *)};
}

shard_set watches_shards(const struct session *session)
{
    return session->watches ? session->watches->shards : 0;
}

size_t watches_count(const struct session *session)
{
    return session->watches ? session->watches->keys.count : 0;
}

void watches_break(struct interest *interest, enum change change)
{
    CHAIN_FOR_EACH (link, &interest->watches) {
        const struct watch *watch = CONTAINER_OF(link, struct watch, link);
        if (change != CHANGE_VANISHING || watch->found_key)
            atomic_store_explicit(&watch->owner->is_broken, true, memory_order_relaxed);
    }
}

static void free_watch(void *context, void *item)
{
    (void)context;
    struct watch *watch = item;
    chain_remove(&watch->interest->watches, &watch->link);
    interest_release(watch->interest);
    memory_free(watch, sizeof *watch);
}

void watches_drop(struct session *session)
{
    if (!session->watches)
        return;
    table_clear(&session->watches->keys, free_watch, NULL);
    memory_free(session->watches, sizeof *session->watches);
    session->watches = NULL;
}

static void drop_watches(struct call *call)
{
    watches_drop(call->session);
}

const struct command_entry watches_drop_command = {.row.handler = drop_watches};

static void watch_key(struct call *call, struct watches *watches, struct bytes name)
{
    /* A key that has already expired goes now, so that its removal is not taken for a change. */
    struct key key;
    door_open_named(call, name, &key);
    struct watch wanted = {
        .interest = interest_ensure(&key), .owner = watches, .found_key = key_exists(&key)};
    uint64_t hash = keyhash(watch_identity(&wanted));
    if (table_find(&watches->keys, hash, watch_identity(&wanted)))
        return;

    struct watch *watch = memory_alloc(sizeof *watch);
    *watch = wanted;
    chain_append(&watch->interest->watches, &watch->link);
    table_insert(&watches->keys, hash, watch);
    watches->shards |= shard_bit(engine_shard_of(call->engine, name, key.hash));
}

/* A watched key that has expired unnoticed has changed too. */
static bool are_watches_broken(struct call *call, struct watches *watches)
{
    struct table_iterator iterator = {0};
    for (const struct watch *watch; (watch = table_next(&watches->keys, &iterator));) {
        const struct interest *interest = watch->interest;
        struct key key;
        database_open(interest->database, interest_name(interest), interest->hash, &key);
        if (watch->found_key && key_deadline_ms(&key) < call->expired_before_ms)
            return true;
    }
    return atomic_load_explicit(&watches->is_broken, memory_order_relaxed);
}

void transaction_watch(struct call *call)
{
    struct session *session = call->session;
    if (session->transaction) {
        reply_error(call->reply, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    if (!session->watches) {
        session->watches = memory_alloc_zeroed(sizeof *session->watches);
        table_init(&session->watches->keys, watch_identity);
    }
    for (size_t i = 1; i < call->arg_count; i++)
        watch_key(call, session->watches, call->args[i]);
    reply_ok(call->reply);
}

void transaction_unwatch(struct call *call)
{
    watches_drop(call->session);
    reply_ok(call->reply);
}

/* ---- The queue ---- */

void transaction_queue(struct transaction *transaction, const struct command_entry *command,
                       const struct bytes *args, struct bytes request)
{
    if (transaction->is_doomed)
        return;
    struct blob *requests = transaction->requests;
    requests = blob_make_writable(requests, requests->size + request.size);
    memcpy(requests->data + requests->size, request.data, request.size);
    requests->size += request.size;
    transaction->requests = requests;
    *VECTOR_PUSH(&transaction->commands) = command;

    const struct command *row = &command->row;
    transaction->flags.any |= request_flags(command, args);
    transaction->flags.all &= row->flags;
    bool is_local =
        !row->keys[0].first && !row->find_keys && !(row->flags & (ALL_SHARDS | ANY_SHARD));
    transaction->needs_one_step |= is_local || (row->flags & USES_SESSION);
}

const struct command_entry *queue_read(struct queue_reader *reader, argument_list *args,
                                       struct bytes *request)
{
    const struct blob *requests = reader->transaction->requests;
    *request = request_read_own(
        (struct bytes){requests->data + reader->offset, requests->size - reader->offset}, args);
    reader->offset += request->size;
    return reader->transaction->commands.items[reader->index++];
}

static void free_transaction(struct transaction *transaction)
{
    blob_release(transaction->requests);
    VECTOR_FREE(&transaction->commands);
    memory_free(transaction, sizeof *transaction);
}

void transaction_end(struct session *session)
{
    if (session->transaction)
        free_transaction(session->transaction);
    session->transaction = NULL;
}

void transaction_refuse_exec(struct session *session, struct reply *reply, size_t mark)
{
    struct buffer copy = {0};
    buffer_append(&copy, (struct bytes){reply->text.data + mark + 1, reply_mark(reply) - mark - 3});
    const char *reason = buffer_text(&copy);
    if (strncmp(reason, "ERR ", 4) == 0)
        reason += 4;
    reply_rewind(reply, mark);
    reply_errorf(reply, "EXECABORT Transaction discarded because of: %s", reason);
    buffer_free(&copy);
    transaction_end(session);
}

void transaction_multi(struct call *call)
{
    struct session *session = call->session;
    if (session->transaction) {
        reply_error(call->reply, "ERR MULTI calls can not be nested");
        return;
    }
    session->transaction = memory_alloc(sizeof *session->transaction);
    *session->transaction =
        (struct transaction){.requests = blob_create(FIRST_QUEUE_BYTES), .flags.all = UINT32_MAX};
    session->transaction->guard_epoch = guard_epoch(call->engine);
    reply_ok(call->reply);
}

void transaction_discard(struct call *call)
{
    if (!call->session->transaction) {
        reply_error(call->reply, "ERR DISCARD without MULTI");
        return;
    }
    transaction_end(call->session);
    transaction_unwatch(call);
}

static void run_queue(struct call *call, const struct transaction *transaction)
{
    reply_array(call->reply, transaction->commands.count);
    argument_list args = {0};
    struct queue_reader reader = {transaction};
    for (struct bytes request; queue_has_more(&reader); args.count = 0) {
        struct call queued = *call;
        queued.command = queue_read(&reader, &args, &request);
        queued.args = args.items;
        queued.arg_count = args.count;
        queued.database = call->session->database;
        call->run->is_tracked =
            call->session->tracker && tracker_wants_reads(call->session->tracker);
        if (!guard_still_allows(&queued, OCCASION_EXEC))
            continue;
        run_tally(call->run, TALLY_COMMANDS, 1);
        run_nested(&queued, request);
    }
    VECTOR_FREE(&args);
}

/* The planner runs a plain transaction without this handler: see plan_queue_in_place. */
void transaction_exec(struct call *call)
{
    struct session *session = call->session;
    struct transaction *transaction = session->transaction;
    if (!transaction) {
        reply_error(call->reply, "ERR EXEC without MULTI");
        return;
    }
    bool is_broken = session->watches && are_watches_broken(call, session->watches);
    watches_drop(session);
    session->transaction = NULL;

    if (transaction->is_doomed)
        reply_error(call->reply, "EXECABORT Transaction discarded because of previous errors.");
    else if (is_broken)
        reply_null_array(call->reply);
    else
        run_queue(call, transaction);
    free_transaction(transaction);
}
