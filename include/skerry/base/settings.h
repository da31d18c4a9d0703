/* The settings' values. Their names, defaults and bounds are in the server's settings table.
 *
 * CONFIG SET writes while it holds every shard, so a command never sees a value change. Numbers
 * are atomic because workers also read them between commands; they order nothing else. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "skerry/base/buffer.h"

/* Switches and choices are numbers too. */
typedef _Atomic int64_t setting_number;

/* Any thread may use text, and readers get their own copy. Zeroed or empty, it owns nothing. */
struct setting_text {
    struct buffer guarded;
};

void setting_text_replace(struct setting_text *text, struct bytes value);
void setting_text_append(const struct setting_text *text, struct buffer *out);

/* Puts the text in place of `copy`'s contents, and returns it with a NUL after it. */
const char *setting_text_copy(const struct setting_text *text, struct buffer *copy);

/* The bits of notify-keyspace-events. */
enum event_class {
    EVENT_KEYSPACE = 1 << 0, /* K */
    EVENT_KEYEVENT = 1 << 1, /* E */
    EVENT_GENERIC = 1 << 2,  /* g */
    EVENT_STRING = 1 << 3,   /* $ */
    EVENT_LIST = 1 << 4,     /* l */
    EVENT_SET = 1 << 5,      /* s */
    EVENT_HASH = 1 << 6,     /* h */
    EVENT_ZSET = 1 << 7,     /* z */
    EVENT_EXPIRED = 1 << 8,  /* x */
    EVENT_EVICTED = 1 << 9,  /* e */
    EVENT_STREAM = 1 << 10,  /* t */
    EVENT_MISS = 1 << 11,    /* m */
    EVENT_MODULE = 1 << 12,  /* d */
    EVENT_NEW = 1 << 13,     /* n */
};

enum io_backend { IO_BACKEND_AUTO, IO_BACKEND_URING, IO_BACKEND_EPOLL };

enum fsync_policy { FSYNC_EVERY_SECOND, FSYNC_ALWAYS, FSYNC_NEVER };

/* Who may do something that is dangerous. */
enum access { ACCESS_NOBODY, ACCESS_EVERYONE, ACCESS_LOCAL };

/* In the order that Redis lists them. */
enum eviction_policy {
    POLICY_VOLATILE_LRU,
    POLICY_VOLATILE_LFU,
    POLICY_VOLATILE_RANDOM,
    POLICY_VOLATILE_TTL,
    POLICY_ALLKEYS_LRU,
    POLICY_ALLKEYS_LFU,
    POLICY_ALLKEYS_RANDOM,
    POLICY_NO_EVICTION,
};

enum eviction_order { BY_CHANCE, BY_RECENCY, BY_FREQUENCY, BY_DEADLINE };

static inline enum eviction_order policy_order(int64_t policy)
{
    if (policy == POLICY_VOLATILE_LFU || policy == POLICY_ALLKEYS_LFU)
        return BY_FREQUENCY;
    if (policy == POLICY_VOLATILE_LRU || policy == POLICY_ALLKEYS_LRU)
        return BY_RECENCY;
    return policy == POLICY_VOLATILE_TTL ? BY_DEADLINE : BY_CHANCE;
}

static inline bool policy_needs_deadline(int64_t policy)
{
    return policy <= POLICY_VOLATILE_TTL;
}

enum client_class { CLIENT_NORMAL, CLIENT_REPLICA, CLIENT_PUBSUB, CLIENT_CLASS_COUNT };

/* Zero turns a limit off. */
struct output_limit {
    setting_number hard_bytes;
    setting_number soft_bytes;
    setting_number soft_seconds;
};

enum certificate_policy { CERTIFICATES_IGNORED, CERTIFICATES_REQUIRED, CERTIFICATES_OPTIONAL };

struct tls_identity {
    struct setting_text certificate, key, key_password;
};

struct tls_settings {
    setting_number port;
    setting_number is_for_replication;
    struct tls_identity server, client;
    struct setting_text authority_file, authority_folder;
    setting_number client_certificates;
    struct setting_text protocols, ciphers, suites, dh_file;
    setting_number prefers_server_ciphers;
    setting_number caches_sessions, session_cache_size, session_cache_seconds;
    setting_number handshake_seconds;
};

struct settings {
    setting_number threads;
    setting_number io_backend;
    setting_number databases;

    setting_number port;
    setting_number protected_mode;
    setting_number debug_access;
    setting_number max_clients;
    setting_number idle_timeout_seconds;
    setting_number tcp_keepalive_seconds;
    setting_number max_bulk_bytes;
    setting_number max_query_buffer_bytes;
    struct output_limit output_limits[CLIENT_CLASS_COUNT];

    struct setting_text required_password;
    struct setting_text user_declarations; /* a line of quoted words for each */
    struct setting_text acl_file;
    setting_number acl_grants_all_channels;
    setting_number acl_log_max_records;
    struct tls_settings tls;

    struct setting_text save_rules;
    struct setting_text dump_name;
    setting_number stop_writes_on_save_error;
    setting_number rdb_checksum;
    setting_number append_only;
    setting_number append_fsync;
    struct setting_text aof_name;
    struct setting_text aof_folder_name;
    setting_number aof_rewrite_percentage;
    setting_number aof_rewrite_min_bytes;
    setting_number aof_load_truncated;

    struct setting_text primary_address, primary_user, primary_password;
    setting_number replica_read_only;
    setting_number replica_serves_stale_data;
    setting_number replica_priority;
    setting_number replica_is_announced;
    struct setting_text replica_announced_host;
    setting_number replica_announced_port;
    setting_number backlog_bytes, backlog_ttl_seconds;
    setting_number replication_timeout_seconds;
    setting_number replica_ping_seconds;
    setting_number min_replicas_to_write, min_replicas_max_lag_seconds;

    setting_number busy_threshold_ms;
    setting_number script_memory_bytes;

    setting_number keyspace_events;
    setting_number max_tracked_keys;

    setting_number max_memory_bytes;
    setting_number eviction_policy;
    setting_number eviction_samples;
    setting_number lfu_log_factor;
    setting_number lfu_decay_minutes;
    setting_number replica_ignores_max_memory;

    setting_number slowlog_threshold_us;
    setting_number slowlog_max_entries;
    setting_number latency_threshold_ms;
    setting_number latency_tracking;

    setting_number rdb_compression;

    setting_number hash_max_listpack_entries;
    setting_number hash_max_listpack_value;
    setting_number list_max_listpack_size;
    setting_number set_max_intset_entries;
    setting_number set_max_listpack_entries;
    setting_number set_max_listpack_value;
    setting_number zset_max_listpack_entries;
    setting_number zset_max_listpack_value;
    setting_number stream_node_max_bytes;
    setting_number stream_node_max_entries;
    setting_number hll_sparse_max_bytes;
};
