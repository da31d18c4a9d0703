#include "memory_report.h"

#include <unistd.h>

#include "skerry/base/number.h"
#include "skerry/base/text_file.h"

uint64_t memory_resident_bytes(void)
{
    struct buffer contents = {0};
    bool is_known = text_file_read("/proc/self/statm", &contents);
    struct bytes numbers = buffer_bytes(&contents);
    text_take_until(&numbers, ' ');
    uint64_t pages;
    is_known = is_known && number_parse_unsigned(text_take_until(&numbers, ' '), &pages);
    buffer_free(&contents);
    return is_known ? pages * (uint64_t)sysconf(_SC_PAGESIZE) : 0;
}

uint64_t memory_system_bytes(void)
{
    return (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
}

struct memory_report memory_report_read(struct call *call, const struct server *server)
{
    struct memory_report report = {.used_bytes = memory_used()};
    uint64_t peak_bytes = memory_peak(), startup_bytes = server->startup_bytes;
    report.peak_bytes = MAX(peak_bytes, report.used_bytes);
    report.resident_bytes = memory_resident_bytes();
    report.allocator = allocator_read_statistics();

    report.overhead_bytes = startup_bytes;
    for (unsigned number = 0; number < call->settings->databases; number++) {
        struct database_statistics database = engine_read_database(call, number);
        report.overhead_bytes += database.table_bytes;
        report.key_count += database.keys;
    }
    report.dataset_bytes = report.used_bytes - MIN(report.overhead_bytes, report.used_bytes);
    report.peak_percent = 100 * memory_ratio(report.used_bytes, report.peak_bytes);
    report.dataset_percent =
        100 * memory_ratio(report.dataset_bytes, report.used_bytes - startup_bytes);
    return report;
}
