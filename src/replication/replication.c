/* The subsystem's start and end. */

#include "internal.h"
#include "skerry/base/words.h"
#include "skerry/persist/dump.h"

struct replication *replication_create(const struct settings *settings,
                                       struct persistence *persistence, struct tls *tls)
{
    struct replication *replication = memory_alloc_zeroed(sizeof *replication);
    replication->settings = settings;
    replication->persistence = persistence;
    replication->tls = tls;
    replication->reader = replicas_journal_reader;
    history_begin(&replication->history);
    monitor_init(&replication->monitor);
    assistant_init(&replication->syncer, full_sync_serve, replication);
    assistant_init(&replication->linker, role_serve, replication);
    assistant_init(&replication->keeper, keeper_serve, replication);
    return replication;
}

void replication_register(struct command_table *table, struct replication *replication)
{
    command_table_add(table, &role_family, replication);
    command_table_add(table, &stream_source_family, replication);
    command_table_add(table, &wait_family, replication);
}

static bool parse_primary(struct bytes text, struct address *primary)
{
    struct buffer host = {0}, port = {0}, extra = {0};
    *primary = (struct address){0};
    words_next(&text, &host);
    words_next(&text, &port);
    bool is_none = host.size + port.size == 0 ||
                   (bytes_is(buffer_bytes(&host), "no") && bytes_is(buffer_bytes(&port), "one"));
    bool is_valid = words_next(&text, &extra) == WORD_END &&
                    (is_none || address_parse(buffer_bytes(&host), buffer_bytes(&port), primary));
    buffer_free(&host);
    buffer_free(&port);
    buffer_free(&extra);
    return is_valid;
}

bool replication_is_primary_address(struct bytes text)
{
    struct address primary;
    return parse_primary(text, &primary);
}

void replication_prepare(struct replication *replication, struct engine *engine)
{
    replication->engine = engine;
    replication->progress = condition_create(engine);

    struct buffer text = {0};
    struct address primary;
    setting_text_append(&replication->settings->primary_address, &text);
    monitor_enter(&replication->monitor);
    if (parse_primary(buffer_bytes(&text), &primary) && address_is_set(&primary))
        role_request(replication, &primary);
    else /* it may say NO ONE */
        setting_text_replace((struct setting_text *)&replication->settings->primary_address,
                             BYTES(""));
    role_review_gates(replication);
    monitor_leave(&replication->monitor);
    buffer_free(&text);
}

bool replication_start(struct replication *replication, struct buffer *error)
{
    assistant_request(&replication->keeper);
    int failure = assistant_start(&replication->syncer, "repl-sync");
    if (!failure)
        failure = assistant_start(&replication->linker, "repl-link");
    if (!failure)
        failure = assistant_start(&replication->keeper, "repl-keeper");
    return !failure || FAILURE(error, "cannot start a replication thread: %s", strerror(failure));
}

void replication_reconfigure(struct replication *replication)
{
    monitor_enter(&replication->monitor);
    if (replication->history.backlog)
        history_resize_backlog(&replication->history, (size_t)replication->settings->backlog_bytes);
    role_review_gates(replication);
    monitor_wake_all(&replication->monitor);
    monitor_leave(&replication->monitor);
}

void replication_stop(struct replication *replication)
{
    monitor_enter(&replication->monitor);
    replication->is_stopping = true;
    if (replication->running_sync)
        replication->running_sync->is_cancelled = true;
    FOR_EACH_REPLICA (replica, replication)
        if (replica->state != REPLICA_ONLINE)
            replica_drop(replica, "the server is stopping");
    monitor_wake_all(&replication->monitor);
    monitor_leave(&replication->monitor);
    assistant_stop(&replication->linker);
    assistant_stop(&replication->syncer);
    assistant_stop(&replication->keeper);
}

void replication_destroy(struct replication *replication)
{
    assistant_destroy(&replication->linker);
    assistant_destroy(&replication->syncer);
    assistant_destroy(&replication->keeper);
    if (replication->progress)
        condition_destroy(replication->progress);
    history_resize_backlog(&replication->history, 0);
    monitor_destroy(&replication->monitor);
    memory_free(replication, sizeof *replication);
}
