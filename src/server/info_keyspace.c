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

void info_write_shards(struct report *report)
{
    for (unsigned index = 0; index < engine_shard_count(report->call->engine); index++) {
        struct shard_statistics shard = engine_read_shard(report->call, index);
        buffer_printf(&report->text,
                      "shard%u:keys=%" PRIu64 ",expires=%" PRIu64 ",memory=%" PRIu64
                      ",steps=%" PRIu64 ",busy_usec=%" PRIu64 "\r\n",
                      index, shard.keys, shard.keys_with_deadline, shard.memory_bytes, shard.steps,
                      shard.busy_us);
    }
}
