#include "run.h"

#include "blocking.h"
#include "metering.h"
#include "monitors_internal.h"
#include "prefetch.h"
#include "tracking_internal.h"

/* Reading the CPU's counter takes as long as the rest of a GET, so a row of the same brief command
 * is timed as one. But not while the slow log takes commands as quick as a whole row may be. */
enum { LONGEST_ROW = 16, LONGEST_ROW_US = 100 };

struct delivery *run_deliver(struct run *run, struct session *session, struct blob *push)
{
    struct delivery *delivery = VECTOR_PUSH(run_deliveries(run));
    *delivery = (struct delivery){session, push, run_cause(run)};
    return delivery;
}

static void end_effect(struct run *run, unsigned database, size_t start)
{
    struct part *part = run_part(run);
    *VECTOR_PUSH(&part->effects) =
        (struct effect){run_step_index(run), database, part->effect_bytes.size - start};
}

void run_add_effect(struct run *run, unsigned database, const struct bytes *args, size_t arg_count)
{
    if (!run->worker->engine->journal_reader_count)
        return;
    struct buffer *bytes = &run_part(run)->effect_bytes;
    size_t start = bytes->size;
    request_encode(bytes, args, arg_count);
    end_effect(run, database, start);
}

bool call_is_journaled(const struct call *call)
{
    return call->engine->journal_reader_count > 0 && !call->is_unjournaled;
}

bool call_is_nested(const struct call *call)
{
    return !call->run->may_block;
}

void call_journal(struct call *call, const struct bytes *args, size_t arg_count)
{
    call->run->has_journaled = true;
    if (!call->is_unjournaled)
        run_add_effect(call->run, call->run->effect_database, args, arg_count);
}

/* Whoever replays the journal need not rename commands in the same way. */
static NO_INLINE void journal_under_own_name(struct call *call)
{
    const struct command_entry *top = call->command->parent ? call->command->parent : call->command;
    argument_list args = {0};
    for (size_t i = 0; i < call->arg_count; i++)
        *VECTOR_PUSH(&args) = i == 0 ? bytes_of(top->capitals) : call->args[i];
    run_add_effect(call->run, call->run->effect_database, args.items, args.count);
    VECTOR_FREE(&args);
}

static void journal_as_sent(struct call *call, struct bytes request)
{
    struct run *run = call->run;
    if (UNLIKELY(call->command->is_renamed)) {
        journal_under_own_name(call);
        return;
    }
    if (request.size == 0) {
        run_add_effect(run, run->effect_database, call->args, call->arg_count);
        return;
    }
    struct buffer *bytes = &run_part(run)->effect_bytes;
    size_t start = bytes->size;
    buffer_append(bytes, request);
    end_effect(run, run->effect_database, start);
}

static ALWAYS_INLINE void run_handler(struct call *call, struct bytes request)
{
    struct run *run = call->run;
    run->has_changed = run->has_journaled = run->has_nested_failure = false;
    run->effect_database = call->database;
    if (UNLIKELY(monitors_exist(call->engine)))
        monitors_run_handler(call);
    else
        call->command->row.handler(call);
    if (run->has_changed && call_is_journaled(call) && !run->has_journaled)
        journal_as_sent(call, request);
}

static ALWAYS_INLINE bool has_succeeded(const struct call *call, size_t mark)
{
    return reply_mark(call->reply) > mark && call->reply->text.data[mark] != '-';
}

/* Counts a handler that ran from `start` to `end`. Returns when the next one begins. */
static ALWAYS_INLINE uint64_t count_handler(struct call *call, size_t mark, uint64_t start,
                                            uint64_t end)
{
    if (LIKELY(has_succeeded(call, mark) && call->command->number &&
               !meters_is_slow(call->engine, end - start))) {
        meters_count_call(call->run->worker, call->command, end - start);
        return end;
    }
    meters_count_run(call, mark, ticks_between(start, end));
    return ticks_now();
}

/* The same for the last of a row, which shares the time with the `earlier` ones. A stall cannot be
 * placed within a row, and goes to the last. */
static ALWAYS_INLINE uint64_t count_row(struct call *call, size_t mark, uint64_t start,
                                        unsigned earlier)
{
    uint64_t end = ticks_now();
    if (earlier > 0) {
        uint64_t total = ticks_between(start, end);
        uint64_t each = meters_is_slow(call->engine, total) ? 0 : total / (earlier + 1);
        meters_count_calls(call->run->worker, call->command, earlier, each);
        start += earlier * each;
    }
    return count_handler(call, mark, start, end);
}

/* The same for a piece. A part's pieces of one command are neighbours, and are timed together. */
static ALWAYS_INLINE uint64_t count_piece(struct call *call, size_t mark, uint64_t start)
{
    struct run *run = call->run;
    if (run->step->is_first_piece)
        meters_check_reply(run->worker, call->command, call->reply, mark);
    if (!run->step->is_last_piece_in_part)
        return start;
    uint64_t end = ticks_now();
    *VECTOR_PUSH(&run_part(run)->piece_times) =
        (struct piece_time){run_step_index(run), ticks_between(start, end)};
    return end;
}

void run_nested(struct call *call, struct bytes request)
{
    struct run *run = call->run;
    bool outer_may_block = run->may_block;
    run->may_block = false;
    size_t mark = reply_mark(call->reply);
    uint64_t start = ticks_now();
    run_handler(call, request);
    count_handler(call, mark, start, ticks_now());
    run->has_nested_failure = reply_is_error_at(call->reply, mark);
    /* The outer command is journaled as the commands that it ran. */
    run->has_changed = false;
    run->may_block = outer_may_block;
}

void call_run_nested(struct call *nested)
{
    run_tally(nested->run, TALLY_COMMANDS, 1);
    run_nested(nested, (struct bytes){0});
}

/* Returns the mark before its reply. */
static ALWAYS_INLINE size_t run_step(struct call *call, const struct step *step)
{
    struct run *run = call->run;
    struct batch *batch = run->batch;
    struct part *part = &batch->parts[step->part];

    run->step = step;
    run->next_key = batch->keys.items + step->first_key;
    run->end_key = run->next_key + step->key_count;
    run->may_block = !step->is_in_transaction && !step->is_replayed;
    run->is_tracked = step->is_tracked;
    part->reply.resp3 = step->resp3;
    call->args = batch->args.items + step->first_arg;
    call->arg_count = step->arg_count;
    call->reply = &part->reply;
    call->command = step->command;
    call->database = step->database;
    call->session = step->session;
    call->expired_before_ms = step->is_replayed ? INT64_MIN : call->now_ms;
    call->keeps_usage = step->keeps_usage;

    size_t mark = reply_mark(&part->reply);
    run_handler(call, step->request);
    *VECTOR_PUSH(&part->reply_ends) = reply_mark(&part->reply);
    return mark;
}

static void charge_shards(struct engine *engine, shard_set held, size_t step_count, uint64_t ticks)
{
    SHARDS_FOR_EACH (shard, held) {
        engine->stations[shard].step_count += step_count;
        engine->stations[shard].busy_ticks += ticks;
    }
}

void run_steps(struct worker *worker, struct batch *batch, shard_set held, const uint32_t *steps,
               size_t count)
{
    struct run run = {.worker = worker,
                      .batch = batch,
                      .held = held,
                      .usage = usage_clock_at(worker->engine->settings, batch->now_ms)};
    struct call call = {
        .settings = worker->engine->settings,
        .now_ms = batch->now_ms,
        .engine = worker->engine,
        .run = &run,
    };

    meters_catch_up(worker);
    const uint64_t first_ticks = ticks_now();
    uint64_t ticks = first_ticks;
    unsigned untimed = 0;
    const unsigned most_untimed =
        meters_is_slow(worker->engine, ticks_of_us(LONGEST_ROW_US)) ? 0 : LONGEST_ROW - 1;
    for (size_t i = 0, prefetched = 0; i < count; i++) {
        const struct step *step = &batch->steps.items[steps[i]];
        if (i == prefetched) {
            prefetched += prefetch_steps(batch, steps + i, count - i);
            /* One command is not charged with the fetching for many. */
            if (prefetched > i + 1 && !step->is_piece)
                ticks = ticks_now();
        }
        size_t mark = run_step(&call, step);
        if (step->is_piece) {
            ticks = count_piece(&call, mark, ticks);
        } else if (step->command->is_brief && untimed < most_untimed && i + 1 < prefetched &&
                   batch->steps.items[steps[i + 1]].command == step->command &&
                   has_succeeded(&call, mark)) {
            untimed++;
        } else {
            ticks = count_row(&call, mark, ticks, untimed);
            untimed = 0;
        }
        if (UNLIKELY(run.ready.count > 0 || run.has_unit_news) &&
            (i + 1 == count || batch->steps.items[steps[i + 1]].unit != step->unit)) {
            blocking_serve_ready(&call);
            tracking_end_unit(&call);
            ticks = ticks_now();
        }
    }
    charge_shards(worker->engine, held, count, ticks_between(first_ticks, ticks));
    VECTOR_FREE(&run.ready);
}
