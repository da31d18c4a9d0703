/* Connects to the primary and agrees where to start. */

#include "link.h"

#include <errno.h>
#include <inttypes.h>

#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/base/words.h"
#include "skerry/persist/replayer.h"

enum { LINE_MAX_BYTES = 4096 };

/* ---- The connection ---- */

static bool tick(struct wire *wire)
{
    struct primary_link *link = CONTAINER_OF(wire, struct primary_link, wire);
    struct replication *replication = link->replication;
    monitor_enter(&replication->monitor);
    bool is_wanted = !replication->is_stopping && replication->wanted_change == link->change;
    enum link_state state = replication->link_state;
    monitor_leave(&replication->monitor);

    wire->timeout_us = replication->settings->replication_timeout_seconds * SECOND_US;
    if (!is_wanted || (link->replayer && replayer_has_ended(link->replayer))) {
        errno = ECANCELED;
        return false;
    }
    if (link->is_writing || clock_steady_us() < link->next_report_us)
        return true;
    link->next_report_us = clock_steady_us() + SECOND_US;
    if (link->replayer)
        return apply_acknowledge(link);
    /* A blank line shows the primary that a long load is alive. */
    return state != LINK_SYNCING || wire_write(wire, BYTES("\n"));
}

static ssize_t read_wire(struct source *source, char *into, size_t room)
{
    struct primary_link *link = CONTAINER_OF(source, struct primary_link, source);
    ssize_t size = wire_read(&link->wire, into, room);
    if (size > 0) {
        struct replication *replication = link->replication;
        monitor_enter(&replication->monitor);
        replication->last_input_us = clock_steady_us();
        replication->sync_read_bytes += size;
        monitor_leave(&replication->monitor);
    }
    return size;
}

void link_set_state(struct primary_link *link, enum link_state state)
{
    struct replication *replication = link->replication;
    monitor_enter(&replication->monitor);
    if (replication->wanted_change == link->change) {
        if (replication->link_state == LINK_UP)
            replication->link_lost_us = clock_steady_us();
        replication->link_state = state;
        role_review_gates(replication);
    }
    monitor_leave(&replication->monitor);
}

bool link_read_more(struct primary_link *link)
{
    if (!source_read_more(&link->source))
        return FAILURE(&link->error, "%s", strerror(errno));
    return !link->source.has_ended || FAILURE(&link->error, "it closed the connection");
}

bool link_read_line(struct primary_link *link, struct bytes *line)
{
    for (;;) {
        struct bytes input = source_unused(&link->source);
        const char *end = memchr(input.data, '\n', input.size);
        if (end) {
            *line = (struct bytes){input.data, (size_t)(end - input.data)};
            source_use(&link->source, line->size + 1);
            line->size -= line->size > 0 && end[-1] == '\r';
            if (line->size > 0)
                return true;
        } else if (input.size > LINE_MAX_BYTES) {
            return FAILURE(&link->error, "it sent a line of over %d bytes", LINE_MAX_BYTES);
        } else if (!link_read_more(link)) {
            return false;
        }
    }
}

bool link_send(struct primary_link *link, const struct bytes *args, size_t count)
{
    struct buffer request = {0};
    request_encode(&request, args, count);
    link->is_writing = true;
    bool is_sent = wire_write(&link->wire, buffer_bytes(&request));
    link->is_writing = false;
    int failure = errno;
    buffer_free(&request);
    errno = failure;
    return is_sent;
}

/* ---- The handshake ---- */

static bool ask(struct primary_link *link, const struct bytes *args, size_t count,
                struct bytes *answer)
{
    return (link_send(link, args, count) || FAILURE(&link->error, "%s", strerror(errno))) &&
           link_read_line(link, answer);
}

static bool refused(struct primary_link *link, const char *command, struct bytes answer)
{
    return FAILURE(&link->error, "it answered %s with: %.*s", command,
                   BYTES_PRINTF(answer, QUOTED_MAX));
}

static bool log_in(struct primary_link *link)
{
    const struct settings *settings = link->replication->settings;
    struct buffer user = {0}, password = {0};
    setting_text_append(&settings->primary_user, &user);
    setting_text_append(&settings->primary_password, &password);
    struct bytes args[3] = {BYTES("AUTH"), buffer_bytes(&user)}, answer;
    size_t count = user.size > 0 ? 3 : 2;
    args[count - 1] = buffer_bytes(&password);

    /* An unknown-command error would repeat the password, so only the code is kept. */
    bool is_in =
        password.size == 0 || (ask(link, args, count, &answer) &&
                               (answer.data[0] == '+' ||
                                FAILURE(&link->error, "it refused masteruser and masterauth (%.*s)",
                                        (int)strcspn(answer.data, " \r\n"), answer.data)));
    buffer_free(&user);
    buffer_free(&password);
    return is_in;
}

/* A primary that does not know an option still serves, so the answers do not matter. */
static bool introduce(struct primary_link *link)
{
    const struct settings *settings = link->replication->settings;
    int64_t own_port = link->wire.tls && settings->tls.port ? settings->tls.port : settings->port;
    int64_t port = settings->replica_announced_port ? settings->replica_announced_port : own_port;
    struct buffer host = {0};
    setting_text_append(&settings->replica_announced_host, &host);
    const struct bytes listening[] = {BYTES("REPLCONF"), BYTES("listening-port"),
                                      INTEGER_BYTES(port), BYTES("ip-address"),
                                      buffer_bytes(&host)};
    const struct bytes abilities[] = {BYTES("REPLCONF"), BYTES("capa"), BYTES("eof"), BYTES("capa"),
                                      BYTES("psync2")};
    struct bytes answer;
    bool is_alive = ask(link, listening, host.size > 0 ? 5 : 3, &answer) &&
                    ask(link, abilities, COUNT_OF(abilities), &answer);
    buffer_free(&host);
    return is_alive;
}

static void resume(struct primary_link *link, struct bytes id)
{
    struct replication *replication = link->replication;
    monitor_enter(&replication->monitor);
    if (id.size == HISTORY_ID_DIGITS && !bytes_is(id, replication->history.id)) {
        history_branch(&replication->history, id);
        replicas_drop_all(replication, "the replication id has changed");
    }
    log_line(LOG_NOTICE, "Resuming from the primary at offset %" PRId64,
             replication->history.offset);
    monitor_leave(&replication->monitor);
}

static bool follow_answer(struct primary_link *link, struct bytes answer, bool can_resume)
{
    struct buffer verdict = {0}, id = {0}, number = {0};
    struct bytes rest = answer;
    words_next(&rest, &verdict);
    words_next(&rest, &id);
    words_next(&rest, &number);
    int64_t offset;
    bool is_resumed = can_resume && bytes_is(buffer_bytes(&verdict), "+continue");
    bool is_full = bytes_is(buffer_bytes(&verdict), "+fullresync") &&
                   id.size == HISTORY_ID_DIGITS &&
                   number_parse_integer(buffer_bytes(&number), &offset) && offset >= 0 &&
                   offset < INT64_MAX / 2;

    bool is_following = is_resumed || is_full || refused(link, "PSYNC", answer);
    if (is_following) {
        monitor_enter(&link->replication->monitor);
        if (link->replication->failover.state == FAILOVER_IN_PROGRESS)
            failover_end(link->replication, NULL);
        monitor_leave(&link->replication->monitor);
    }
    if (is_resumed)
        resume(link, buffer_bytes(&id));
    else if (is_full)
        is_following = download_snapshot(link, buffer_bytes(&id), offset);
    buffer_free(&verdict);
    buffer_free(&id);
    buffer_free(&number);
    return is_following;
}

static bool synchronize(struct primary_link *link)
{
    struct replication *replication = link->replication;
    monitor_enter(&replication->monitor);
    struct history history = replication->history;
    bool is_failover = replication->failover.state == FAILOVER_IN_PROGRESS;
    monitor_leave(&replication->monitor);

    bool can_resume = history.backlog != NULL;
    const struct bytes args[] = {BYTES("PSYNC"), can_resume ? bytes_of(history.id) : BYTES("?"),
                                 INTEGER_BYTES(can_resume ? history.offset + 1 : -1),
                                 BYTES("FAILOVER")};
    struct bytes answer;
    return ask(link, args, is_failover ? 4 : 3, &answer) && follow_answer(link, answer, can_resume);
}

void link_follow(struct replication *replication, struct address primary, uint64_t change)
{
    struct primary_link link = {
        .replication = replication,
        .change = change,
        .wire = {-1, replication->settings->replication_timeout_seconds * SECOND_US, tick},
        .source.read = read_wire,
    };
    link_set_state(&link, LINK_CONNECTING);
    if (wire_connect(&link.wire, &primary, replication->tls, &link.error)) {
        link_set_state(&link, LINK_HANDSHAKING);
        if (log_in(&link) && introduce(&link) && synchronize(&link))
            apply_stream(&link);
    }
    link_set_state(&link, LINK_WAITING);

    monitor_enter(&replication->monitor);
    if (replication->wanted_change == change && !replication->is_stopping) {
        log_line(LOG_WARNING, "No link with the primary %s:%d: %s", primary.host, primary.port,
                 buffer_text(&link.error));
        if (replication->failover.state == FAILOVER_IN_PROGRESS)
            failover_end(replication, "the replica did not take over");
    }
    monitor_leave(&replication->monitor);
    wire_close(&link.wire);
    source_free(&link.source);
    buffer_free(&link.error);
}
