#include "metering.h"

#include <stdlib.h>

#include "run.h"

static size_t meter_count(const struct engine *engine)
{
    return command_table_last_number(engine->commands) + 1;
}

/* Whole lines, so that no two workers write to one. */
static size_t meter_bytes(void)
{
    return (sizeof(struct meter) + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
}

void meters_init(struct worker *worker)
{
    worker->meters.by_command = memory_alloc_zeroed(meter_count(worker->engine) * sizeof(void *));
    pthread_mutex_init(&worker->meters.errors_lock, NULL);
}

void meters_destroy(struct worker *worker)
{
    struct worker_meters *meters = &worker->meters;
    for (size_t i = 0; i < meter_count(worker->engine); i++)
        memory_free_lines(meters->by_command[i], meter_bytes());
    memory_free((void *)meters->by_command, meter_count(worker->engine) * sizeof(void *));
    pthread_mutex_destroy(&meters->errors_lock);
    VECTOR_FREE(&meters->errors.codes);
}

void meters_configure(struct engine *engine)
{
    const struct settings *settings = engine->settings;
    double least_us = 1e15;
    if (settings->slowlog_threshold_us >= 0 && settings->slowlog_max_entries > 0)
        least_us = MIN(least_us, (double)settings->slowlog_threshold_us);
    if (settings->latency_threshold_ms > 0)
        least_us = MIN(least_us, (double)settings->latency_threshold_ms * 1000);
    counter_set(&engine->slow_ticks, ticks_of_us(least_us));
    slowlog_trim(engine);
}

NO_INLINE struct meter *meters_add(struct worker *worker, const struct command_entry *command)
{
    struct meter *meter = memory_alloc_lines(meter_bytes());
    worker->meters.by_command[command->number] = meter;
    return meter;
}

NO_INLINE void meters_begin_era(struct worker *worker)
{
    struct worker_meters *meters = &worker->meters;
    uint64_t era = counter_read(&worker->engine->meter_era);
    for (size_t i = 0; i < meter_count(worker->engine); i++) {
        struct meter *meter = meters->by_command[i];
        if (!meter)
            continue;
        counter_set(&meter->calls, 0);
        counter_set(&meter->ticks, 0);
        counter_set(&meter->rejected, 0);
        counter_set(&meter->failed, 0);
        histogram_clear(&meter->times);
    }
    pthread_mutex_lock(&meters->errors_lock);
    VECTOR_FREE(&meters->errors.codes);
    meters->errors = (struct error_counts){0};
    pthread_mutex_unlock(&meters->errors_lock);
    meters->era = era;
}

static bool is_current(const struct worker *worker)
{
    return worker->meters.era == counter_read(&worker->engine->meter_era);
}

/* ---- Errors ---- */

static void add_to_code(struct error_counts *errors, const struct error_count *added)
{
    for (size_t i = 0; i < errors->codes.count; i++) {
        if (strcmp(errors->codes.items[i].code, added->code) == 0) {
            errors->codes.items[i].count += added->count;
            return;
        }
    }
    if (errors->codes.count < MAX_ERROR_CODES)
        *VECTOR_PUSH(&errors->codes) = *added;
    else
        errors->has_too_many_codes = true;
}

/* The code is the first word, made fit for a field's name. An error of one word has none. */
static struct error_count read_code(const char *error)
{
    struct error_count found = {.count = 1};
    for (size_t i = 0; i < ERROR_CODE_MAX && error[i] != '\r'; i++) {
        if (error[i] == ' ')
            return found;
        bool is_plain = error[i] > ' ' && error[i] <= '~' && !strchr(":#\"\\", error[i]);
        found.code[i] = (char)(is_plain ? error[i] : '_');
    }
    return (struct error_count){"ERR", 1};
}

static void count_error(struct worker *worker, const struct reply *reply, size_t mark)
{
    struct error_count error = read_code(reply->text.data + mark + 1);
    pthread_mutex_lock(&worker->meters.errors_lock);
    worker->meters.errors.total++;
    add_to_code(&worker->meters.errors, &error);
    pthread_mutex_unlock(&worker->meters.errors_lock);
}

static int compare_codes(const void *left, const void *right)
{
    return strcmp(((const struct error_count *)left)->code,
                  ((const struct error_count *)right)->code);
}

struct error_counts meters_read_errors(struct engine *engine)
{
    struct error_counts sum = {0};
    for (unsigned i = 0; i < engine->shard_count; i++) {
        struct worker_meters *meters = &engine->workers[i].meters;
        if (!is_current(&engine->workers[i]))
            continue;
        pthread_mutex_lock(&meters->errors_lock);
        sum.total += meters->errors.total;
        sum.has_too_many_codes |= meters->errors.has_too_many_codes;
        for (size_t code = 0; code < meters->errors.codes.count; code++)
            add_to_code(&sum, &meters->errors.codes.items[code]);
        pthread_mutex_unlock(&meters->errors_lock);
    }
    if (sum.has_too_many_codes)
        sum.codes.count = 0;
    if (sum.codes.count > 0)
        qsort(sum.codes.items, sum.codes.count, sizeof *sum.codes.items, compare_codes);
    return sum;
}

/* ---- Commands ---- */

void meters_count_refusal(struct worker *worker, const struct command_entry *command,
                          const struct reply *reply, size_t mark)
{
    meters_catch_up(worker);
    if (command)
        counter_add(&meter_of(worker, command)->rejected, 1);
    if (reply_is_error_at(reply, mark))
        count_error(worker, reply, mark);
}

void meters_check_reply(struct worker *worker, const struct command_entry *command,
                        const struct reply *reply, size_t mark)
{
    if (reply_is_error_at(reply, mark)) {
        counter_add(&meter_of(worker, command)->failed, 1);
        count_error(worker, reply, mark);
    }
}

static void count_call(struct worker *worker, const struct slow_command *ran)
{
    uint32_t flags = ran->command->row.flags;
    meters_count_call(worker, ran->command, ran->ticks);
    if (!meters_is_slow(worker->engine, ran->ticks))
        return;
    latency_record(worker->engine, flags & FAST ? "fast-command" : "command", ran->ticks);
    if (!(flags & SKIP_SLOWLOG))
        slowlog_consider(worker->engine, ran);
}

void meters_count_run(const struct call *call, size_t mark, uint64_t ticks)
{
    struct run *run = call->run;
    const struct command_entry *command = call->command;
    if (!command->number)
        return;
    /* A command that blocks is counted once it is answered. */
    if (reply_mark(call->reply) == mark && call->session->waiting_on) {
        counter_add(&meter_of(run->worker, command)->ticks, ticks);
        return;
    }
    /* A script that ends with its last command's error has not made another. */
    if (run->has_nested_failure && reply_is_error_at(call->reply, mark))
        counter_add(&meter_of(run->worker, command)->failed, 1);
    else
        meters_check_reply(run->worker, command, call->reply, mark);
    const struct session *sender = run->serving ? call->session : run->step->session;
    count_call(run->worker,
               &(struct slow_command){command, call->args, call->arg_count, sender, ticks});
}

void meters_count_splits(struct batch *batch)
{
    meters_catch_up(batch->worker);
    SHARDS_FOR_EACH (shard, batch->shards) {
        const struct part *part = &batch->parts[shard];
        for (size_t i = 0; i < part->piece_times.count; i++)
            batch_split_at(batch, part->piece_times.items[i].step)->ticks +=
                part->piece_times.items[i].ticks;
    }
    for (size_t i = 0; i < batch->splits.count; i++) {
        const struct split *split = &batch->splits.items[i];
        const struct step *piece = &batch->steps.items[split->first_step];
        count_call(batch->worker,
                   &(struct slow_command){piece->command, batch->args.items + split->first_arg,
                                          split->arg_count, piece->session, split->ticks});
    }
}

/* ---- Reading ---- */

static void visit_command(struct engine *engine, const struct command_entry *command,
                          meter_visitor *visit, void *context)
{
    struct meter sum = {0};
    for (unsigned i = 0; i < engine->shard_count; i++) {
        const struct meter *meter = engine->workers[i].meters.by_command[command->number];
        if (!meter || !is_current(&engine->workers[i]))
            continue;
        counter_add(&sum.calls, counter_read(&meter->calls));
        counter_add(&sum.ticks, counter_read(&meter->ticks));
        counter_add(&sum.rejected, counter_read(&meter->rejected));
        counter_add(&sum.failed, counter_read(&meter->failed));
        histogram_merge(&sum.times, &meter->times);
    }
    if (sum.calls > 0 || sum.rejected > 0 || sum.failed > 0)
        visit(context, command, &sum);
    for (size_t i = 0; i < command->child_count; i++)
        visit_command(engine, &command->children[i], visit, context);
}

void meters_visit(struct engine *engine, const struct command_entry *only, meter_visitor *visit,
                  void *context)
{
    if (only)
        visit_command(engine, only, visit, context);
    for (size_t i = 0; !only && i < command_table_count(engine->commands); i++)
        visit_command(engine, command_table_at(engine->commands, i), visit, context);
}
