/* INFO persistence. */
#include "info.h"
#include "skerry/base/clock.h"

static const char *status_word(bool has_failed)
{
    return has_failed ? "err" : "ok";
}

static void write_loading(struct report *report, const struct persistence_status *status)
{
    uint64_t total = MAX(status->loading_total_bytes, 1), loaded = MIN(status->loaded_bytes, total);
    double seconds = (double)clock_wall_ms() / 1000 - (double)status->loading_began_seconds;
    info_add_count(report, "loading_start_time", (uint64_t)status->loading_began_seconds);
    info_add_count(report, "loading_total_bytes", status->loading_total_bytes);
    info_add_count(report, "loading_loaded_bytes", loaded);
    info_add_field(report, "loading_loaded_perc", "%.2f", 100 * (double)loaded / (double)total);
    info_add_field(report, "loading_eta_seconds", "%.0f",
                   MAX(seconds * (double)(total - loaded) / (double)(loaded + 1), 1));
}

void info_write_persistence(struct report *report)
{
    struct persistence_status status = persistence_read_status(report->server->persistence);
    info_add_count(report, "loading", status.is_loading);
    info_add_count(report, "async_loading", 0);
    info_add_count(report, "rdb_changes_since_last_save", status.changes_since_save);
    info_add_count(report, "rdb_bgsave_in_progress", status.save.is_running);
    info_add_count(report, "rdb_last_save_time", (uint64_t)status.last_save_seconds);
    info_add_field(report, "rdb_last_bgsave_status", "%s", status_word(status.save.has_failed));
    info_add_field(report, "rdb_last_bgsave_time_sec", "%" PRId64, status.save.last_seconds);
    info_add_field(report, "rdb_current_bgsave_time_sec", "%" PRId64, status.save.current_seconds);
    info_add_count(report, "rdb_saves", status.save.count);
    info_add_count(report, "rdb_last_load_keys_expired", status.keys_expired);
    info_add_count(report, "rdb_last_load_keys_loaded", status.keys_loaded);
    info_add_count(report, "aof_enabled", (uint64_t)report->call->settings->append_only);
    info_add_count(report, "aof_rewrite_in_progress", status.rewrite.is_running);
    info_add_count(report, "aof_rewrite_scheduled", status.rewrite.is_scheduled);
    info_add_field(report, "aof_last_rewrite_time_sec", "%" PRId64, status.rewrite.last_seconds);
    info_add_field(report, "aof_current_rewrite_time_sec", "%" PRId64,
                   status.rewrite.current_seconds);
    info_add_field(report, "aof_last_bgrewrite_status", "%s",
                   status_word(status.rewrite.has_failed));
    info_add_count(report, "aof_rewrites", status.rewrite.count);
    info_add_count(report, "aof_rewrites_consecutive_failures",
                   status.rewrite.consecutive_failures);
    info_add_field(report, "aof_last_write_status", "%s", status_word(status.has_aof_failed));
    if (report->call->settings->append_only) {
        info_add_count(report, "aof_current_size", status.aof_bytes);
        info_add_count(report, "aof_base_size", status.aof_base_bytes);
        info_add_count(report, "aof_pending_rewrite", status.rewrite.is_scheduled);
        info_add_count(report, "aof_buffer_length", status.aof_buffered_bytes);
        info_add_count(report, "aof_pending_bio_fsync", status.is_aof_syncing);
    }
    if (status.is_loading)
        write_loading(report, &status);
}
