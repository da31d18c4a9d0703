#include <inttypes.h>

#include "monitors_internal.h"
#include "skerry/base/words.h"
#include "skerry/engine/registry.h"

void monitors_join(struct call *call)
{
    struct engine *engine = call->engine;
    INVARIANT(run_scope(call) == engine->all_shards);
    call->session->marks |= MARK_MONITOR;
    *VECTOR_PUSH(&engine->monitors) = call->session;
    counter_set(&engine->monitor_count, engine->monitors.count);
    engine->observer_count++;
}

void monitors_leave(struct call *call)
{
    struct engine *engine = call->engine;
    if (!(call->session->marks & MARK_MONITOR))
        return;
    INVARIANT(run_scope(call) == engine->all_shards);
    call->session->marks &= ~(uint32_t)MARK_MONITOR;
    size_t index = 0;
    while (engine->monitors.items[index] != call->session)
        index++;
    engine->monitors.items[index] = engine->monitors.items[--engine->monitors.count];
    counter_set(&engine->monitor_count, engine->monitors.count);
    engine->observer_count--;
}

const struct command_entry monitors_leave_command = {.row.handler = monitors_leave};

static void write_source(struct buffer *line, const struct call *call)
{
    const struct session *session = call->session;
    struct bytes address = session_address(session);
    if (session != call->run->step->session) {
        /* A script's commands have a stand-in for their session. */
        address = BYTES("lua");
    } else if (session->marks & MARK_UNIX_SOCKET) {
        buffer_append(line, BYTES("unix:"));
        address.size -= strlen(":0");
    }
    buffer_append(line, address);
}

static void show(const struct call *call)
{
    if (call->command->row.flags & ADMIN)
        return;
    struct buffer line = {0};
    buffer_printf(&line, "%" PRId64 ".%06" PRId64 " [%u ", call->now_ms / 1000,
                  call->now_ms % 1000 * 1000, call->database);
    write_source(&line, call);
    buffer_append_byte(&line, ']');
    for (size_t i = 0; i < call->arg_count; i++) {
        buffer_append_byte(&line, ' ');
        words_append_quoted(&line, command_shown_argument(call->command, call->args, i));
    }
    struct blob *status = blob_copy_of(buffer_bytes(&line));
    buffer_free(&line);
    for (size_t i = 0; i < call->engine->monitors.count; i++)
        run_deliver(call->run, call->engine->monitors.items[i], blob_retain(status))->is_status =
            true;
    blob_release(status);
}

static void show_local(struct call *call)
{
    struct call shown = *call;
    shown.command = command_table_resolve(call->engine->commands, call->args, call->arg_count);
    show(&shown);
}

const struct command_entry monitors_show_command = {.row.handler = show_local};

void monitors_run_handler(struct call *call)
{
    const struct run *run = call->run;
    struct call shown = *call;
    bool is_shown = call->command->number && run->held && !run->serving &&
                    (!run->step->is_piece || run->step->is_first_piece);
    if (run->step->is_first_piece) {
        const struct split *split = batch_split_at(run->batch, run_step_index(run));
        shown.args = run->batch->args.items + split->first_arg;
        shown.arg_count = split->arg_count;
    }
    /* A script comes before its commands, and EXEC after its own. */
    bool is_shown_last = call->command->row.flags & RUNS_QUEUE;
    if (is_shown && !is_shown_last)
        show(&shown);
    call->command->row.handler(call);
    if (is_shown && is_shown_last)
        show(&shown);
}
