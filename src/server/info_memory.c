/* INFO memory. */
#include "info.h"
#include "memory_report.h"

static void add_excess(struct report *report, const char *name, uint64_t bytes, uint64_t base_bytes)
{
    buffer_printf(&report->text, "%s_ratio:%.2f\r\n%s_bytes:%" PRId64 "\r\n", name,
                  memory_ratio(bytes, base_bytes), name, (int64_t)(bytes - base_bytes));
}

static void write_allocator(struct report *report, const struct memory_report *memory)
{
    const struct allocator_statistics *allocator = &memory->allocator;
    info_add_count(report, "allocator_allocated", allocator->allocated_bytes);
    info_add_count(report, "allocator_active", allocator->active_bytes);
    info_add_count(report, "allocator_resident", allocator->resident_bytes);
    add_excess(report, "allocator_frag", allocator->active_bytes, allocator->allocated_bytes);
    add_excess(report, "allocator_rss", allocator->resident_bytes, allocator->active_bytes);
    if (memory->resident_bytes)
        add_excess(report, "rss_overhead", memory->resident_bytes, allocator->resident_bytes);
}

static void write_script_memory(struct report *report)
{
    struct script_statistics scripts = scripts_read_statistics(report->server->scripts);
    info_add_size(report, "used_memory_lua", scripts.interpreter_bytes);
    info_add_size(report, "used_memory_vm_total", scripts.interpreter_bytes);
    info_add_count(report, "used_memory_scripts_eval", scripts.cached_script_bytes);
    info_add_count(report, "used_memory_functions", scripts.library_bytes);
    info_add_size(report, "used_memory_scripts",
                  scripts.cached_script_bytes + scripts.library_bytes);
    info_add_count(report, "number_of_cached_scripts", scripts.cached_scripts);
    info_add_count(report, "number_of_functions", scripts.functions);
    info_add_count(report, "number_of_libraries", scripts.libraries);
}

void info_write_memory(struct report *report)
{
    struct memory_report memory = memory_report_read(report->call, report->server);
    info_add_size(report, "used_memory", memory.used_bytes);
    if (memory.resident_bytes) {
        info_add_size(report, "used_memory_rss", memory.resident_bytes);
        add_excess(report, "mem_fragmentation", memory.resident_bytes, memory.used_bytes);
    }
    info_add_size(report, "used_memory_peak", memory.peak_bytes);
    info_add_field(report, "used_memory_peak_perc", "%.2f%%", memory.peak_percent);
    info_add_count(report, "used_memory_overhead", memory.overhead_bytes);
    info_add_count(report, "used_memory_startup", report->server->startup_bytes);
    info_add_count(report, "used_memory_dataset", memory.dataset_bytes);
    info_add_field(report, "used_memory_dataset_perc", "%.2f%%", memory.dataset_percent);
    if (memory.allocator.is_known)
        write_allocator(report, &memory);
    info_add_size(report, "total_system_memory", memory_system_bytes());
    const struct settings *settings = report->call->settings;
    info_add_size(report, "maxmemory", (uint64_t)settings->max_memory_bytes);
    info_add_field(report, "maxmemory_policy", "%s",
                   eviction_policy_names[settings->eviction_policy]);
    info_add_count(report, "mem_not_counted_for_evict",
                   engine_uncounted_bytes(report->call->engine));
    const uint64_t *client_bytes = info_census(report)->memory_bytes;
    info_add_count(report, "mem_clients_slaves", client_bytes[CLIENT_REPLICA]);
    info_add_count(report, "mem_clients_normal",
                   client_bytes[CLIENT_NORMAL] + client_bytes[CLIENT_PUBSUB]);
    info_add_field(report, "mem_allocator", "%s", allocator_name());
    write_script_memory(report);
    info_add_count(report, "lazyfree_pending_objects", report->engine.lazy_free_pending);
    info_add_count(report, "lazyfreed_objects", report->engine.lazily_freed);
}
