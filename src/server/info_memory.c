/* INFO memory. */
#include <unistd.h>

#include "info.h"
#include "skerry/base/number.h"
#include "skerry/base/text_file.h"

static bool read_resident_pages(uint64_t *pages)
{
    struct buffer contents = {0};
    bool is_known = text_file_read("/proc/self/statm", &contents);
    struct bytes numbers = buffer_bytes(&contents);
    text_take_until(&numbers, ' ');
    is_known = is_known && number_parse_unsigned(text_take_until(&numbers, ' '), pages);
    buffer_free(&contents);
    return is_known;
}

void info_write_memory(struct report *report)
{
    uint64_t used = memory_used(), page_size = (uint64_t)sysconf(_SC_PAGESIZE), pages;
    info_add_size(report, "used_memory", used);
    if (read_resident_pages(&pages)) {
        uint64_t resident = pages * page_size;
        info_add_size(report, "used_memory_rss", resident);
        info_add_field(report, "mem_fragmentation_ratio", "%.2f", (double)resident / (double)used);
        info_add_field(report, "mem_fragmentation_bytes", "%" PRId64, (int64_t)(resident - used));
    }
    info_add_size(report, "total_system_memory", (uint64_t)sysconf(_SC_PHYS_PAGES) * page_size);
    info_add_field(report, "mem_allocator", "%s", memory_allocator_name());
    info_add_count(report, "lazyfree_pending_objects", report->engine.lazy_free_pending);
    info_add_count(report, "lazyfreed_objects", report->engine.lazily_freed);
}
