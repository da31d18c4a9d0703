#include "skerry/commands/families.h"

#include "family.h"

static const struct command_family *const families[] = {
    /* clang-format off */
    &list_family,
    &zset_family,
    &zset_range_family,
    &zset_pop_family,
    &zset_algebra_family,
    &geo_family,
    &geo_search_family,
    &string_family,
    &substring_family,
    &counter_family,
    &lcs_family,
    &generic_family,
    &dump_family,
    &expire_family,
    &object_family,
    &keyspace_family,
    &database_family,
    &bitmap_family,
    &bitfield_family,
    &hyperloglog_family,
    &set_family,
    &set_algebra_family,
    &hash_family,
    &hash_expiry_family,
    &transaction_family,
    &pubsub_family,
    &stream_family,
    &stream_read_family,
    &stream_group_family,
    &stream_pending_family,
    &stream_info_family,
    &sort_family,
    &connection_family,
    &client_family,
    &tracking_family,
    &client_list_family,
    &client_modes_family,
    &monitor_family,
    &slowlog_family,
    &latency_family,
    &time_family,
    &command_family,
    NULL,
    /* clang-format on */
};

void commands_register(struct command_table *table)
{
    for (const struct command_family *const *family = families; *family; family++)
        command_table_add(table, *family, NULL);
}
