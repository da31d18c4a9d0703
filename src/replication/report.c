/* INFO's lines. Sentinel reads them, so the names and their order are Redis's. */

#include <inttypes.h>

#include "internal.h"
#include "skerry/base/clock.h"

static void add_number(struct buffer *out, const char *name, int64_t value)
{
    buffer_printf(out, "%s:%" PRId64 "\r\n", name, value);
}

static void write_link(const struct replication *replication, int64_t now_us, struct buffer *out)
{
    const struct settings *settings = replication->settings;
    bool is_up = replication->link_state == LINK_UP,
         is_syncing = replication->link_state == LINK_SYNCING;
    int64_t silent_seconds = (now_us - replication->last_input_us) / SECOND_US;
    buffer_printf(out, "master_host:%s\r\nmaster_port:%d\r\nmaster_link_status:%s\r\n",
                  replication->primary.host, replication->primary.port, is_up ? "up" : "down");
    add_number(out, "master_last_io_seconds_ago", is_up ? silent_seconds : -1);
    add_number(out, "master_sync_in_progress", is_syncing);
    add_number(out, "slave_read_repl_offset", replication->history.offset);
    add_number(out, "slave_repl_offset", replication->history.offset);
    if (is_syncing) {
        add_number(out, "master_sync_total_bytes", replication->sync_total_bytes);
        add_number(out, "master_sync_read_bytes", replication->sync_read_bytes);
        add_number(out, "master_sync_last_io_seconds_ago", silent_seconds);
    }
    if (!is_up)
        add_number(out, "master_link_down_since_seconds",
                   replication->link_lost_us ? (now_us - replication->link_lost_us) / SECOND_US
                                             : -1);
    add_number(out, "slave_priority", settings->replica_priority);
    add_number(out, "slave_read_only", settings->replica_read_only);
    add_number(out, "replica_announced", settings->replica_is_announced);
}

static void write_replicas(const struct replication *replication, int64_t now_us,
                           struct buffer *out)
{
    const struct settings *settings = replication->settings;
    add_number(out, "connected_slaves", (int64_t)replicas_count(replication));
    if (settings->min_replicas_to_write && settings->min_replicas_max_lag_seconds)
        add_number(out, "min_slaves_good_slaves", (int64_t)replicas_count_good(replication));
    size_t index = 0;
    FOR_EACH_REPLICA (replica, replication) {
        if (replica->state == REPLICA_DROPPED)
            continue;
        bool is_online = replica->state == REPLICA_ONLINE;
        const char *state = replica->state < REPLICA_GETS_SNAPSHOT ? "wait_bgsave" : "send_bulk";
        buffer_printf(out, "slave%zu:ip=%s,port=%d,state=%s,offset=%" PRId64 ",lag=%" PRId64 "\r\n",
                      index++, replica->address.host, replica->address.port,
                      is_online ? "online" : state, replica->acknowledged_offset,
                      is_online ? (now_us - replica->acknowledged_us) / SECOND_US : 0);
    }
}

void replication_write_info(struct replication *replication, struct buffer *out)
{
    static const char *const failover_words[] = {"no-failover", "waiting-for-sync",
                                                 "failover-in-progress"};
    monitor_enter(&replication->monitor);
    const struct history *history = &replication->history;
    int64_t now_us = clock_steady_us(), backlog_size = (int64_t)history->backlog_size;
    bool is_replica = address_is_set(&replication->primary);
    buffer_printf(out, "role:%s\r\n", is_replica ? "slave" : "master");
    if (is_replica)
        write_link(replication, now_us, out);
    write_replicas(replication, now_us, out);
    buffer_printf(out, "master_failover_state:%s\r\nmaster_replid:%s\r\nmaster_replid2:%s\r\n",
                  failover_words[replication->failover.state], history->id, history->previous_id);
    add_number(out, "master_repl_offset", history->offset);
    add_number(out, "second_repl_offset", history->previous_end + 1);
    add_number(out, "repl_backlog_active", history->backlog != NULL);
    add_number(out, "repl_backlog_size", replication->settings->backlog_bytes);
    add_number(out, "repl_backlog_first_byte_offset",
               history->backlog ? history->offset - backlog_size + 1 : 0);
    add_number(out, "repl_backlog_histlen", backlog_size);
    monitor_leave(&replication->monitor);
}

void replication_write_statistics(struct replication *replication, struct buffer *out)
{
    monitor_enter(&replication->monitor);
    add_number(out, "sync_full", (int64_t)replication->full_syncs);
    add_number(out, "sync_partial_ok", (int64_t)replication->partial_syncs);
    add_number(out, "sync_partial_err", (int64_t)replication->refused_partial_syncs);
    monitor_leave(&replication->monitor);
}

void replication_reset_statistics(struct replication *replication)
{
    monitor_enter(&replication->monitor);
    replication->full_syncs = replication->partial_syncs = replication->refused_partial_syncs = 0;
    monitor_leave(&replication->monitor);
}
