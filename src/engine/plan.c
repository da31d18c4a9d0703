/* Turns the sessions' input into a batch: parses each request, finds its route, and lists its steps
 * under their shards. */

#include "admit.h"
#include "metering.h"
#include "monitors_internal.h"
#include "run.h"
#include "tracking_internal.h"
#include "transaction_internal.h"

enum {
    /* A batch takes no further command once it has this many arguments, and a session's share none
     * once it has that many. Small batches get replies out sooner; large ones cost less. */
    BATCH_ARGS = 4096,
    SHARE_ARGS = 2048,
    BATCH_BYTES = 1024 * 1024,
    /* With more keys than this, one meeting is cheaper than a step for each key. */
    MAX_PIECES = 1024,
};

/* A pipeline mostly repeats its command, so the last short name is kept with what it stood for. */
struct known_name {
    uint64_t ending; /* the request's eight bytes that end with the name */
    size_t size;
    const struct command_entry *command;
};

struct planner {
    struct worker *worker;
    struct engine *engine;
    struct batch *batch;
    struct session *session;
    uint32_t first_step;     /* of the session's share */
    struct known_name known; /* in this share */
    size_t planned_bytes;
    bool ends_share;
    bool is_local_only;
};

/* ---- Steps ---- */

static ALWAYS_INLINE void add_step(struct batch *batch, const struct step *step, unsigned part)
{
    *VECTOR_PUSH(&batch->parts[part].steps) = (uint32_t)batch->steps.count;
    struct step *added = VECTOR_PUSH(&batch->steps);
    *added = *step;
    added->part = (uint8_t)part;
}

static ALWAYS_INLINE void add_shard_step(struct batch *batch, const struct step *step,
                                         unsigned shard)
{
    if (batch->parts[shard].steps.count == 0)
        batch->shards |= shard_bit(shard);
    add_step(batch, step, shard);
}

static void add_joint_step(struct batch *batch, const struct step *step, shard_set shards)
{
    if (shards_are_several(shards))
        batch->joint_shards |= shards;
    batch->shards |= shards;
    add_step(batch, step, shards_first(shards));
}

void plan_internal(struct batch *batch, struct session *session,
                   const struct command_entry *command, shard_set shards)
{
    struct step step = {
        .command = command,
        .session = session,
        .unit = (uint32_t)batch->steps.count,
        .resp3 = session && session->resp3,
    };
    add_joint_step(batch, &step, shards);
}

static struct reply *local_reply(const struct planner *planner)
{
    return &planner->batch->parts[planner->batch->local_part].reply;
}

/* Makes a step of what the planner has just written to the local reply. */
static void add_written_step(struct planner *planner)
{
    struct batch *batch = planner->batch;
    struct step step = {.unit = (uint32_t)batch->steps.count, .resp3 = planner->session->resp3};
    add_step(batch, &step, batch->local_part);
    *VECTOR_PUSH(&batch->parts[batch->local_part].reply_ends) = reply_mark(local_reply(planner));
}

/* For a command that has no step on a shard, where the monitors can be reached. */
static NO_INLINE void show_to_monitors(struct planner *planner, struct step step)
{
    if (planner->is_local_only)
        return;
    step.command = &monitors_show_command;
    step.unit = (uint32_t)planner->batch->steps.count;
    step.database = planner->session->database;
    step.key_count = 0;
    step.is_tracked = false;
    add_shard_step(planner->batch, &step, planner->worker->index);
}

static void run_locally(struct planner *planner, const struct step *step)
{
    struct batch *batch = planner->batch;
    uint32_t index = (uint32_t)batch->steps.count;
    add_step(batch, step, batch->local_part);
    if (batch->now_ms == 0)
        batch->now_ms = engine_now_ms(planner->engine);
    run_steps(planner->worker, batch, 0, &index, 1);
    planner->ends_share |= planner->session->is_quitting;
    if (UNLIKELY(monitors_exist(planner->engine)) && !(step->command->row.flags & ADMIN))
        show_to_monitors(planner, *step);
}

/* ---- Routes ---- */

static ALWAYS_INLINE unsigned add_key(struct planner *planner, struct bytes name, unsigned number)
{
    uint64_t hash = keyhash(name);
    unsigned shard = engine_shard_of(planner->engine, name, hash);
    struct database *database = &planner->engine->stations[shard].shard.databases[number];
    *VECTOR_PUSH(&planner->batch->keys) = (struct planned_key){name, hash, database, number, shard};
    return shard;
}

/* Hashes a request's keys, and returns the shards that it needs. */
static shard_set add_keys(struct planner *planner, const struct command *row,
                          const struct bytes *args, size_t arg_count)
{
    const struct session *session = planner->session;
    key_position_list *positions = &planner->worker->key_positions;
    positions->count = 0;
    command_find_keys(row, args, arg_count, positions);

    shard_set shards = 0;
    for (size_t i = 0; i < positions->count; i++)
        shards |= shard_bit(add_key(planner, args[positions->items[i].index], session->database));

    if ((row->flags & ALL_SHARDS) ||
        ((row->flags & USES_SUBSCRIPTIONS) && (session_is_observer(session) || session->tracker)))
        return planner->engine->all_shards;
    if (row->flags & USES_WATCHES)
        shards |= watches_shards(session);
    if (row->flags & ANY_SHARD)
        shards |= shard_bit(planner->worker->index);
    return shards;
}

static void split_by_shard(struct batch *batch, struct step step, shard_set shards)
{
    step.is_piece = true;
    step.piece_count = (uint16_t)shards_count(shards);
    SHARDS_FOR_EACH (shard, shards)
        add_shard_step(batch, &step, shard);
}

/* A piece's arguments are the command's name and one key with what follows it. */
static void split_by_key(struct batch *batch, const struct step *whole, uint32_t stride)
{
    struct step piece = *whole;
    piece.is_piece = true;
    piece.piece_count = (uint16_t)whole->key_count;
    piece.request = (struct bytes){0};
    piece.arg_count = 1 + stride;
    piece.key_count = 1;

    VECTOR_RESERVE(&batch->args, (size_t)whole->key_count * piece.arg_count);
    const struct bytes *args = batch->args.items + whole->first_arg;
    for (uint32_t i = 0; i < whole->key_count; i++, piece.first_key++) {
        piece.first_arg = (uint32_t)batch->args.count;
        batch->args.items[batch->args.count++] = args[0];
        for (uint32_t j = 0; j < stride; j++)
            batch->args.items[batch->args.count++] = args[1 + i * stride + j];
        add_shard_step(batch, &piece, batch->keys.items[piece.first_key].shard);
    }
}

/* A request whose last key lacks its value goes whole, for its handler to refuse. */
static bool try_to_split(struct batch *batch, const struct step *step, shard_set shards)
{
    const struct command *row = &step->command->row;
    uint32_t stride = (uint32_t)row->keys[0].step, first_step = (uint32_t)batch->steps.count;
    if (row->flags & ALL_SHARDS)
        split_by_shard(batch, *step, shards);
    else if (step->key_count <= MAX_PIECES && step->key_count * stride + 1 == step->arg_count)
        split_by_key(batch, step, stride);
    else
        return false;

    *VECTOR_PUSH(&batch->splits) = (struct split){first_step, step->first_arg, step->arg_count};
    batch->steps.items[first_step].is_first_piece = true;
    SHARDS_FOR_EACH (shard, shards) {
        const struct part *part = &batch->parts[shard];
        batch->steps.items[part->steps.items[part->steps.count - 1]].is_last_piece_in_part = true;
    }
    return true;
}

static NO_INLINE void route_any(struct planner *planner, struct step *step)
{
    struct batch *batch = planner->batch;
    struct engine *engine = planner->engine;
    const struct command *row = &step->command->row;
    shard_set shards = add_keys(planner, row, batch->args.items + step->first_arg, step->arg_count);
    step->key_count = (uint32_t)batch->keys.count - step->first_key;

    if (!shards || (UNLIKELY(row->flags & LOCAL_WHILE_BUSY) &&
                    (planner->is_local_only || gate_is_closed(engine, GATE_BUSY)))) {
        run_locally(planner, step);
        return;
    }
    if ((row->flags & SPLITS) && shards_are_several(shards) && try_to_split(batch, step, shards))
        return;
    add_joint_step(batch, step, shards);

    bool may_block = (row->flags & BLOCKS) && !step->is_in_transaction;
    planner->ends_share |= may_block || (row->flags & USES_SESSION);
    if (may_block && engine->shard_count > 1 && step->key_count > 1)
        planner->session->claim = claims_add(&engine->claims, batch->keys.items + step->first_key,
                                             step->key_count, shards);
}

static ALWAYS_INLINE void route(struct planner *planner, struct step *step)
{
    struct batch *batch = planner->batch;
    counter_add(&planner->worker->tallies[TALLY_COMMANDS], 1);
    step->first_key = (uint32_t)batch->keys.count;
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): admit() refuses unknown commands. */
    if (LIKELY(step->command->has_one_plain_key)) {
        step->key_count = 1;
        struct bytes name = batch->args.items[step->first_arg + 1];
        add_shard_step(batch, step, add_key(planner, name, step->database));
    } else {
        route_any(planner, step);
    }
}

/* ---- Transactions ---- */

/* Reads a queued request's arguments into the batch, and points `step` at them. */
static void take_queued(struct planner *planner, struct queue_reader *reader, struct step *step)
{
    argument_list *args = &planner->batch->args;
    step->first_arg = (uint32_t)args->count;
    step->command = queue_read(reader, args, &step->request);
    step->arg_count = (uint32_t)args->count - step->first_arg;
}

/* With nothing to decide first, the queued commands become ordinary steps. They are neighbours in
 * one batch, so nothing can come between them. */
static void plan_queue_in_place(struct planner *planner, struct step step)
{
    struct transaction *transaction = planner->session->transaction;
    counter_add(&planner->worker->tallies[TALLY_COMMANDS], 1);
    reply_array(local_reply(planner), transaction->commands.count);
    add_written_step(planner);

    const struct step exec = step;
    meters_catch_up(planner->worker);
    meters_count_call(planner->worker, exec.command, 0);
    step.is_in_transaction = true;
    struct queue_reader reader = {transaction};
    while (queue_has_more(&reader)) {
        take_queued(planner, &reader, &step);
        route(planner, &step);
    }
    if (UNLIKELY(monitors_exist(planner->engine)))
        show_to_monitors(planner, exec);
    *VECTOR_PUSH(&planner->batch->inputs) = blob_retain(transaction->requests);
    transaction_end(planner->session);
}

/* Otherwise EXEC's own handler runs them, with every shard that any of them needs. */
static void plan_queue_in_one_step(struct planner *planner, struct step *step)
{
    struct batch *batch = planner->batch;
    const struct transaction *transaction = planner->session->transaction;
    counter_add(&planner->worker->tallies[TALLY_COMMANDS], 1);
    *VECTOR_PUSH(&batch->inputs) = blob_retain(transaction->requests);

    shard_set shards = watches_shards(planner->session);
    if (UNLIKELY(monitors_exist(planner->engine)) && !planner->is_local_only)
        shards |= shard_bit(planner->worker->index);
    step->first_key = (uint32_t)batch->keys.count;
    struct queue_reader reader = {transaction};
    for (struct step queued; queue_has_more(&reader); batch->args.count = queued.first_arg) {
        take_queued(planner, &reader, &queued);
        shards |= add_keys(planner, &queued.command->row, batch->args.items + queued.first_arg,
                           queued.arg_count);
    }
    step->key_count = (uint32_t)batch->keys.count - step->first_key;

    if (shards) {
        add_joint_step(batch, step, shards);
        planner->ends_share = true;
    } else {
        run_locally(planner, step);
    }
}

static NO_INLINE void plan_in_transaction(struct planner *planner, struct step *step)
{
    struct session *session = planner->session;
    struct transaction *transaction = session->transaction;
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): admit() refuses unknown commands. */
    uint32_t flags = step->command->row.flags;
    if (!(flags & NOT_QUEUED)) {
        transaction_queue(transaction, step->command, planner->batch->args.items + step->first_arg,
                          step->request);
        reply_raw(local_reply(planner), BYTES("+QUEUED\r\n"));
        add_written_step(planner);
    } else if (!(flags & RUNS_QUEUE) || transaction->is_doomed) {
        route(planner, step);
    } else if (session->watches || transaction->needs_one_step ||
               transaction->guard_epoch != guard_epoch(planner->engine)) {
        plan_queue_in_one_step(planner, step);
    } else {
        plan_queue_in_place(planner, *step);
    }
}

/* The reason is in the local reply, from `mark` on. */
static NO_INLINE void plan_refusal(struct planner *planner, const struct command_entry *command,
                                   size_t mark)
{
    struct session *session = planner->session;
    bool is_exec = command && (command->row.flags & RUNS_QUEUE);
    if (is_exec)
        transaction_refuse_exec(session, local_reply(planner), mark);
    meters_count_refusal(planner->worker, command, local_reply(planner), mark);
    planner->ends_share |= session->is_quitting;
    if (is_exec) {
        if (session->watches) {
            add_written_step(planner);
            plan_internal(planner->batch, session, &watches_drop_command, watches_shards(session));
            planner->ends_share = true;
            return;
        }
    } else if (session->transaction) {
        session->transaction->is_doomed = true;
    }
    add_written_step(planner);
}

/* ---- Requests ---- */

/* Whether carrying out the verdict would take a step on a shard. */
static NO_INLINE bool needs_a_shard(const struct session *session, const struct command *row,
                                    enum verdict verdict)
{
    if (verdict != ADMITTED)
        return (row->flags & RUNS_QUEUE) && session->watches;
    if (row->flags & LOCAL_WHILE_BUSY)
        return false;
    return row->keys[0].first || row->find_keys ||
           (row->flags & (ALL_SHARDS | ANY_SHARD | RUNS_QUEUE)) ||
           ((row->flags & USES_WATCHES) && session->watches) ||
           ((row->flags & USES_SUBSCRIPTIONS) && session->subscriber);
}

static ALWAYS_INLINE const struct command_entry *
find_command(struct planner *planner, const struct bytes *args, size_t arg_count)
{
    /* At least the eight bytes of two length lines come before a name. */
    uint64_t ending;
    memcpy(&ending, args[0].data + args[0].size - sizeof ending, sizeof ending);
    if (LIKELY(ending == planner->known.ending && args[0].size == planner->known.size))
        return planner->known.command;

    const struct command_entry *command = command_table_resolve_from(
        planner->engine->commands, args, arg_count, planner->session->is_replaying);
    if (args[0].size <= sizeof ending && command && !command->parent && command->child_count == 0)
        planner->known = (struct known_name){ending, args[0].size, command};
    return command;
}

/* The request's arguments are the batch's from `first_arg` on. Returns false if the request has to
 * wait for a later share. */
static ALWAYS_INLINE bool plan_request(struct planner *planner, struct bytes request,
                                       size_t first_arg)
{
    struct batch *batch = planner->batch;
    struct session *session = planner->session;
    const struct bytes *args = batch->args.items + first_arg;
    size_t arg_count = batch->args.count - first_arg;

    const struct command_entry *command = find_command(planner, args, arg_count);
    atomic_store_explicit(&session->profile.last_command, command, memory_order_relaxed);
    size_t mark = reply_mark(local_reply(planner));
    enum verdict verdict =
        admit(planner->engine, session, command, args, arg_count, local_reply(planner));
    if (UNLIKELY(planner->is_local_only) && command &&
        needs_a_shard(session, &command->row, verdict)) {
        reply_rewind(local_reply(planner), mark);
        verdict = POSTPONED;
    }
    if (UNLIKELY(verdict != ADMITTED)) {
        if (verdict == REFUSED)
            plan_refusal(planner, command, mark);
        else
            session_postpone(session);
        return verdict == REFUSED;
    }
    if (UNLIKELY(command->row.flags & AFTER_EARLIER) && batch->steps.count > planner->first_step)
        return false;
    struct step step = {
        .command = command,
        .session = session,
        .request = request,
        .first_arg = (uint32_t)first_arg,
        .arg_count = (uint32_t)arg_count,
        .unit = (uint32_t)batch->steps.count,
        .keeps_usage = session->marks & MARK_NO_TOUCH,
        .is_replayed = session->is_replaying,
        .is_tracked = UNLIKELY(session->tracker) && tracker_begin_command(session->tracker),
        .database = atomic_load_explicit(&session->database, memory_order_relaxed),
        .resp3 = atomic_load_explicit(&session->resp3, memory_order_relaxed),
    };
    if (UNLIKELY(session->transaction))
        plan_in_transaction(planner, &step);
    else
        route(planner, &step);
    return true;
}

static void plan_protocol_error(struct planner *planner, const char *error)
{
    size_t mark = reply_mark(local_reply(planner));
    reply_errorf(local_reply(planner), "ERR Protocol error: %s", error);
    meters_count_refusal(planner->worker, NULL, local_reply(planner), mark);
    add_written_step(planner);
    planner->session->is_quitting = planner->ends_share = true;
}

/* A stranger must not be able to make the server hold much. */
static NO_INLINE bool refuse_if_large(struct planner *planner, struct bytes input)
{
    const char *error = guard_needs_login(planner->session) ? request_check_small(input) : NULL;
    if (error)
        plan_protocol_error(planner, error);
    return error != NULL;
}

/* Rewrites an inline command as an array, so that every later stage sees one form. */
static NO_INLINE bool plan_inline_request(struct planner *planner, struct bytes line)
{
    struct batch *batch = planner->batch;
    struct buffer encoded = {0};
    bool is_planned = true;
    if (request_from_inline(&encoded, line)) {
        struct blob *request = blob_copy_of(buffer_bytes(&encoded));
        *VECTOR_PUSH(&batch->inputs) = request;
        size_t first_arg = batch->args.count;
        request_read_own(blob_bytes(request), &batch->args);
        if (batch->args.count > first_arg)
            is_planned = plan_request(planner, blob_bytes(request), first_arg);
    } else {
        plan_protocol_error(planner, "unbalanced quotes in request");
    }
    buffer_free(&encoded);
    return is_planned;
}

static void plan_input(struct planner *planner)
{
    struct batch *batch = planner->batch;
    struct session *session = planner->session;
    struct blob *input = session->input;
    struct bytes rest = {input->data + session->input_start, input->size - session->input_start};
    size_t max_bulk_bytes =
        (size_t)(session->is_replaying ? INT64_MAX : planner->engine->settings->max_bulk_bytes);
    size_t args_end = batch->args.count + SHARE_ARGS;
    const char *start = rest.data;

    planner->ends_share = false;
    planner->known = (struct known_name){0};
    session->is_muted = session->wants_no_replies || session->muted_requests > 0;
    while (rest.size > 0 && !planner->ends_share && batch->args.count < args_end &&
           rest.data - start < BATCH_BYTES) {
        if (UNLIKELY(session->needs_login) && refuse_if_large(planner, rest))
            break;
        size_t first_arg = batch->args.count, size = 0;
        enum request_status status =
            request_parse(&session->parser, rest, max_bulk_bytes, &batch->args, &size);
        if (LIKELY(status == REQUEST_COMPLETE)) {
            if (LIKELY(batch->args.count > first_arg) &&
                !plan_request(planner, (struct bytes){rest.data, size}, first_arg))
                break;
        } else if (status == REQUEST_INLINE) {
            if (!plan_inline_request(planner, (struct bytes){rest.data, size}))
                break;
        } else if (status == REQUEST_MALFORMED) {
            plan_protocol_error(planner, session->parser.error);
        } else {
            session->has_unread_input = false;
            break;
        }
        if (UNLIKELY(session->muted_requests > 0) && batch->args.count > first_arg)
            planner->ends_share |= --session->muted_requests == 0;
        /* Blank lines must use up the share too. */
        args_end -= batch->args.count == first_arg;
        rest = (struct bytes){rest.data + size, rest.size - size};
    }

    planner->planned_bytes += (size_t)(rest.data - start);
    session->input_start = input->size - rest.size;
    if (rest.size == 0) {
        *VECTOR_PUSH(&batch->inputs) = input;
        session->input = NULL;
        session->has_unread_input = false;
    } else if (rest.data != start) {
        *VECTOR_PUSH(&batch->inputs) = blob_retain(input);
    }
    session->was_cut_short = session->has_unread_input;
}

void plan_sessions(struct worker *worker, struct batch *batch, bool is_local_only)
{
    struct planner planner = {worker, worker->engine, batch, .is_local_only = is_local_only};
    batch->now_ms = 0;
    for (struct link *link; batch->args.count < BATCH_ARGS && planner.planned_bytes < BATCH_BYTES &&
                            (link = chain_shift(&worker->ready_sessions));) {
        struct session *session = CONTAINER_OF(link, struct session, ready_link);
        planner.first_step = (uint32_t)batch->steps.count;
        planner.session = session;
        session->is_ready = false;
        if (UNLIKELY(is_local_only) && session_needs_housekeeping(session)) {
            session_postpone(session);
            continue;
        }
        if (!session_plan_housekeeping(session, batch) && session->has_unread_input)
            plan_input(&planner);

        /* A share of no steps still comes back, which is when its session is looked at again. */
        session->is_in_flight = true;
        *VECTOR_PUSH(&batch->shares) =
            (struct share){session, planner.first_step, (uint32_t)batch->steps.count};
    }
}
