/* Applies the primary's stream. Whatever has arrived is cut after its last whole command or
 * transaction, run through the normal batches, and only then added to the history. So the offset
 * is always exact, wherever the link breaks. */

#include <errno.h>

#include "link.h"
#include "skerry/base/clock.h"
#include "skerry/base/number.h"
#include "skerry/engine/gates.h"
#include "skerry/net/network.h"
#include "skerry/persist/replayer.h"

/* What has been read of the source's unused bytes. */
struct scan {
    struct request_parser parser;
    argument_list args;
    size_t checked_size, whole_size;
    int64_t checked_database, whole_database;
    bool is_in_multi;
    bool wants_acknowledgement;
};

bool apply_acknowledge(struct primary_link *link)
{
    struct replication *replication = link->replication;
    monitor_enter(&replication->monitor);
    int64_t offset = replication->history.offset;
    monitor_leave(&replication->monitor);

    /* Under steady writes the AOF never has everything, so an earlier point is checked too. */
    uint64_t journal_offset = replayer_journal_offset(link->replayer);
    bool has_all = persistence_has_synced(replication->persistence, journal_offset, false);
    if (has_all ||
        persistence_has_synced(replication->persistence, link->unsynced_journal_offset, false)) {
        link->synced_offset = has_all ? offset : link->unsynced_offset;
        link->unsynced_offset = offset;
        link->unsynced_journal_offset = journal_offset;
    }
    const struct bytes args[] = {BYTES("REPLCONF"), BYTES("ACK"), INTEGER_BYTES(offset),
                                 BYTES("FACK"), INTEGER_BYTES(link->synced_offset)};
    return link_send(link, args, link->synced_offset > 0 ? 5 : 3);
}

static bool note_command(struct primary_link *link, struct scan *scan)
{
    const struct bytes *args = scan->args.items;
    if (scan->args.count == 1) {
        scan->is_in_multi =
            bytes_is(args[0], "multi") || (scan->is_in_multi && !bytes_is(args[0], "exec"));
    } else if (scan->args.count == 2 && bytes_is(args[0], "select")) {
        if (!number_parse_integer(args[1], &scan->checked_database) || scan->checked_database < 0 ||
            scan->checked_database >= link->replication->settings->databases)
            return FAILURE(&link->error,
                           "it uses a database that the setting 'databases' leaves out");
    } else if (scan->args.count > 1 && bytes_is(args[0], "replconf")) {
        scan->wants_acknowledgement = true;
    }
    return true;
}

static bool scan_input(struct primary_link *link, struct scan *scan)
{
    struct bytes input = source_unused(&link->source);
    for (size_t size;; scan->args.count = 0) {
        struct bytes rest = {input.data + scan->checked_size, input.size - scan->checked_size};
        enum request_status status =
            request_parse(&scan->parser, rest, INT64_MAX, &scan->args, &size);
        if (status == REQUEST_INCOMPLETE)
            return true;
        if (status == REQUEST_MALFORMED)
            return FAILURE(&link->error, "its stream is malformed: %s", scan->parser.error);
        if (!note_command(link, scan))
            return false;
        scan->checked_size += size;
        if (!scan->is_in_multi) {
            scan->whole_size = scan->checked_size;
            scan->whole_database = scan->checked_database;
        }
    }
}

static void begin_applying(struct replication *replication)
{
    monitor_enter(&replication->monitor);
    int64_t deadline_us = clock_steady_us() + TICK_US;
    while (replication->wants_pause && clock_steady_us() < deadline_us)
        monitor_wait(&replication->monitor, deadline_us);
    replication->wants_pause = false;
    replication->is_applying = true;
    monitor_leave(&replication->monitor);
}

static bool apply_whole_units(struct primary_link *link, struct scan *scan)
{
    struct replication *replication = link->replication;
    struct bytes units = {source_unused(&link->source).data, scan->whole_size};
    if (units.size == 0)
        return true;
    if (gate_is_closed(replication->engine, GATE_JOURNAL_FAILED))
        return FAILURE(&link->error, "this server cannot write its AOF");
    begin_applying(replication);
    enum replay_outcome outcome = replayer_run(link->replayer, units);

    monitor_enter(&replication->monitor);
    if (outcome == REPLAYED) {
        replicas_feed(replication, units);
        replication->stream_database = scan->whole_database;
    } else if (outcome == REPLAYED_IN_PART) {
        /* Nobody knows where in the stream the data is now, so the next sync is a full one. */
        history_resize_backlog(&replication->history, 0);
    }
    replication->is_applying = false;
    monitor_leave(&replication->monitor);

    source_use(&link->source, units.size);
    scan->checked_size -= units.size;
    scan->whole_size = 0;
    return outcome == REPLAYED || FAILURE(&link->error, "the link was closed here");
}

static bool answer_request(struct primary_link *link, struct scan *scan)
{
    bool is_wanted = scan->wants_acknowledgement;
    scan->wants_acknowledgement = false;
    return !is_wanted || apply_acknowledge(link) || FAILURE(&link->error, "%s", strerror(errno));
}

void apply_stream(struct primary_link *link)
{
    struct replication *replication = link->replication;
    monitor_enter(&replication->monitor);
    int64_t database = replication->stream_database;
    monitor_leave(&replication->monitor);

    struct scan scan = {
        .checked_database = database, .whole_database = database, .wants_acknowledgement = true};
    struct session session = {.database = (unsigned)database, .marks = MARK_PRIMARY};
    session_set_addresses(&session, link->wire.fd);
    link->replayer = replayer_open(replication->engine, &session);
    link_set_state(link, LINK_UP);
    while (scan_input(link, &scan) && apply_whole_units(link, &scan) &&
           answer_request(link, &scan) && link_read_more(link))
        continue;
    replayer_close(link->replayer);
    link->replayer = NULL;
    VECTOR_FREE(&scan.args);
}
