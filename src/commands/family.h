/* Each of these is defined by the file of the same name. */
#pragma once

#include "skerry/engine/command.h"

extern const struct command_family list_family;
extern const struct command_family zset_family;
extern const struct command_family zset_range_family;
extern const struct command_family zset_pop_family;
extern const struct command_family zset_algebra_family;
extern const struct command_family geo_family;
extern const struct command_family geo_search_family;
extern const struct command_family string_family;
extern const struct command_family substring_family;
extern const struct command_family counter_family;
extern const struct command_family lcs_family;
extern const struct command_family generic_family;
extern const struct command_family dump_family;
extern const struct command_family expire_family;
extern const struct command_family object_family;
extern const struct command_family keyspace_family;
extern const struct command_family database_family;
extern const struct command_family set_family;
extern const struct command_family set_algebra_family;
extern const struct command_family hash_family;
extern const struct command_family hash_expiry_family;
extern const struct command_family bitmap_family;
extern const struct command_family bitfield_family;
extern const struct command_family hyperloglog_family;
extern const struct command_family transaction_family;
extern const struct command_family pubsub_family;
extern const struct command_family stream_family;
extern const struct command_family stream_read_family;
extern const struct command_family stream_group_family;
extern const struct command_family stream_pending_family;
extern const struct command_family stream_info_family;
extern const struct command_family sort_family;
extern const struct command_family connection_family;
extern const struct command_family client_family;
extern const struct command_family tracking_family;
extern const struct command_family client_list_family;
extern const struct command_family client_modes_family;
extern const struct command_family monitor_family;
extern const struct command_family slowlog_family;
extern const struct command_family latency_family;
extern const struct command_family time_family;
extern const struct command_family command_family;
