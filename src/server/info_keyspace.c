/* INFO about the data: keyspace and shards. */
#include "info.h"

void info_write_keyspace(struct report *report)
{
    for (unsigned number = 0; number < report->call->settings->databases; number++) {
        struct database_statistics database = engine_read_database(report->call, number);
        if (database.keys > 0)
            buffer_printf(&report->text,
                          "db%u:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=%" PRId64
                          ",subexpiry=%" PRIu64 "\r\n",
                          number, database.keys, database.keys_with_deadline,
                          database.average_ttl_ms, database.keys_with_field_deadlines);
    }
}
