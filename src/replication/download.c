/* A replica's side of a full sync. The snapshot goes from the socket into staging databases, so
 * clients read the old data meanwhile, and keep it if the transfer breaks. */

#include "link.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/engine/engine.h"

struct download {
    struct primary_link *link;
    struct rdb_load load;
    bool is_installed;
    struct bytes id;
    int64_t offset;
};

/* The transfer is announced by its size, or by the mark that will end it. */
static bool read_announcement(struct primary_link *link, int64_t *size, char *mark)
{
    struct bytes line;
    if (!link_read_line(link, &line))
        return false;
    const struct bytes prefix = BYTES("$EOF:");
    if (line.size == prefix.size + HISTORY_ID_DIGITS &&
        memcmp(line.data, prefix.data, prefix.size) == 0) {
        memcpy(mark, line.data + prefix.size, HISTORY_ID_DIGITS);
        *size = -1;
        return true;
    }
    return (line.data[0] == '$' &&
            number_parse_integer((struct bytes){line.data + 1, line.size - 1}, size) &&
            *size >= 0) ||
           FAILURE(&link->error, "in place of a snapshot it sent: %.*s",
                   BYTES_PRINTF(line, QUOTED_MAX));
}

static bool read_end(struct primary_link *link, int64_t size, const char *mark)
{
    if (size >= 0)
        return link->source.offset == (uint64_t)size ||
               FAILURE(&link->error, "its snapshot is not of the size that it announced");
    while (source_unused(&link->source).size < HISTORY_ID_DIGITS)
        if (!link_read_more(link))
            return false;
    if (memcmp(source_unused(&link->source).data, mark, HISTORY_ID_DIGITS) != 0)
        return FAILURE(&link->error, "its snapshot does not end with the mark that it announced");
    source_use(&link->source, HISTORY_ID_DIGITS);
    return true;
}

static bool receive(struct download *download)
{
    struct primary_link *link = download->link;
    struct replication *replication = link->replication;
    int64_t size;
    char mark[HISTORY_ID_DIGITS];
    if (!read_announcement(link, &size, mark))
        return false;
    monitor_enter(&replication->monitor);
    replication->sync_total_bytes = size;
    replication->sync_read_bytes = (int64_t)source_unused(&link->source).size;
    monitor_leave(&replication->monitor);

    struct buffer reason = {0};
    link->source.offset = 0;
    bool is_loaded =
        loader_read_rdb(&download->load, &link->source, &reason) ||
        FAILURE(&link->error, "its snapshot cannot be loaded %s", buffer_text(&reason));
    buffer_free(&reason);
    return is_loaded && read_end(link, size, mark);
}

static void discard_staged(struct call *call, void *context)
{
    (void)context;
    for (unsigned number = 0; number < call->settings->databases; number++)
        call_flush_database(call, engine_staging_database(call->engine, number), true);
}

static void install_staged(struct call *call, void *context)
{
    struct download *download = context;
    struct replication *replication = download->link->replication;
    download->is_installed =
        loader_install_libraries(call, &download->load, &download->link->error);
    if (!download->is_installed)
        return;
    for (unsigned number = 0; number < call->settings->databases; number++)
        call_swap_databases(call, number, engine_staging_database(call->engine, number));

    monitor_enter(&replication->monitor);
    replicas_drop_all(replication, "this server's data has been replaced");
    history_adopt(&replication->history, download->id, download->offset);
    history_resize_backlog(&replication->history, (size_t)call->settings->backlog_bytes);
    replication->stream_database = download->load.stream_database;
    monitor_leave(&replication->monitor);
}

bool download_snapshot(struct primary_link *link, struct bytes id, int64_t offset)
{
    struct replication *replication = link->replication;
    struct download download = {link, .id = id, .offset = offset};
    download.load = (struct rdb_load){replication->engine, replication->settings,
                                      .keeps_expired = true, .is_staged = true};
    log_line(LOG_NOTICE, "Receiving a snapshot from the primary");
    link_set_state(link, LINK_SYNCING);

    if (receive(&download)) {
        /* The old AOF must not get changes to the new data. It starts again with a rewrite. */
        persistence_suspend_aof(replication->persistence, true);
        job_run_and_wait(replication->engine, JOB_ALL_SHARDS, install_staged, &download);
        persistence_suspend_aof(replication->persistence, false);
    }
    if (download.is_installed)
        log_line(LOG_NOTICE, "The primary's snapshot has replaced the data");
    loader_free_libraries(&download.load);
    job_run_and_wait(replication->engine, JOB_ALL_SHARDS, discard_staged, NULL);
    return download.is_installed;
}
