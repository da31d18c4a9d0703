/* The settings table. The config file, the flags, --help, CONFIG and the reference page all read
 * it.
 *
 * A new setting needs a field, in `struct settings` if a lower layer reads it and else in
 * `struct config`, and a row in its topic's settings_*.c. */
#pragma once

#include "skerry/base/settings.h"

struct server;
struct setting;

enum { MAX_PERCENTILES = 32 };

/* Read only while holding a shard. */
struct percentiles {
    double percents[MAX_PERCENTILES];
    size_t count;
};

enum { IDLE_NUMBER_COUNT = 80, IDLE_TEXT_COUNT = 11 };

enum supervision { SUPERVISED_NO, SUPERVISED_SYSTEMD, SUPERVISED_AUTO };
enum signal_save { SIGNAL_SAVE_DEFAULT, SIGNAL_SAVE, SIGNAL_NO_SAVE };

struct config {
    struct settings settings;

    struct setting_text bind;
    struct setting_text unix_socket;
    setting_number unix_socket_permissions;
    setting_number tcp_backlog;
    setting_number tls_cluster;

    struct setting_text folder;
    setting_number log_level;
    struct setting_text log_file;
    setting_number protected_configs_access;

    setting_number aof_use_rdb_preamble;

    struct percentiles percentiles;
    setting_number metrics_port;

    setting_number daemonizes;
    setting_number supervision;
    struct setting_text pid_file;
    setting_number save_on_sigint, save_on_sigterm;
    setting_number logs_to_syslog, syslog_facility;
    struct setting_text syslog_name;
    struct setting_text renamed_commands; /* a line of two quoted words for each */

    setting_number disables_huge_pages;
    setting_number list_compress_depth;
    setting_number idle_numbers[IDLE_NUMBER_COUNT];
    struct setting_text idle_texts[IDLE_TEXT_COUNT];

    struct buffer start_folder; /* the working folder before `dir`; empty until a file is read */
};

/* How a kind of value is written. What `format` gives, `parse` takes back. */
struct setting_type {
    /* On failure it appends the reason to `error`, and may have written part of the field. */
    bool (*parse)(const struct setting *setting, void *field, struct bytes text,
                  struct buffer *error);
    void (*format)(const struct setting *setting, const void *field, struct buffer *out);

    /* Says what values are allowed, for people. It may be NULL if rows give their `syntax`. */
    void (*describe)(const struct setting *setting, struct buffer *out);

    void (*release)(void *field); /* NULL if the field owns nothing */
};

/* For a setting_number. The first three use the row's bounds, and the last its choices. */
extern const struct setting_type integer_type, octal_type, size_type, switch_type, choice_type;

/* For a struct setting_text. Only the second takes NUL bytes. */
extern const struct setting_type text_type, bytes_type;

/* Its functions, for a type that differs from it only in what it takes. */
void setting_format_text(const struct setting *setting, const void *field, struct buffer *out);
void setting_release_text(void *field);

/* Reads a count of bytes with an optional unit: k, m and g are powers of 1000, and kb, mb and gb
 * of 1024. A size too large to hold gives UINT64_MAX. */
bool setting_parse_size(struct bytes text, uint64_t *size);

enum setting_flag {
    START_ONLY = 1 << 0,    /* CONFIG SET refuses it */
    PROTECTED = 1 << 1,     /* CONFIG SET needs enable-protected-configs */
    SEVERAL_WORDS = 1 << 2, /* a line or a flag may give many values, which are joined by spaces */
    NO_EFFECT = 1 << 3,     /* it tunes something that only Redis has */
    ADDS_UP = 1 << 4,       /* a later line of a file adds to an earlier one, unless it is empty */
    SECRET = 1 << 5,        /* errors, MONITOR and the slow log hide its value */
    DECLARES = 1 << 6,      /* each line adds one more; its words come quoted; CONFIG hides it */
};

struct setting {
    const char *name;
    const struct setting_type *type;
    size_t offset; /* FIELD(member) */
    const char *default_text;
    uint32_t flags;

    int64_t least, most;
    const char *const *choices; /* ends with NULL; the value is the index */
    const char *syntax;         /* in place of the type's description */
    const char *alias;

    /* For a number whose default depends on the machine. `default_text` then only describes it. */
    int64_t (*find_default)(void);

    /* Puts the stored value into effect, or appends the reason to `error`. It runs at start-up in
     * the table's order, after CONFIG SET has stored all its values, and again once they are taken
     * back if any hook failed. */
    bool (*apply)(struct server *server, struct buffer *error);

    /* For an effect that cannot fail or be taken back. It runs once CONFIG SET has succeeded, if
     * the value has changed. */
    void (*commit)(struct server *server);

    /* For CONFIG REWRITE, if the stored value is not the whole truth: appends its lines. */
    void (*write_lines)(struct server *server, struct buffer *out);

    const char *help; /* one line */
};

#define FIELD(member) offsetof(struct config, member)

struct setting_topic {
    const char *title;
    const struct setting *settings; /* ends with an empty row */
};

extern const struct setting_topic process_topic, network_topic, access_topic, tls_topic,
    persistence_topic, replication_topic, scripting_topic, memory_topic, data_topic,
    monitoring_topic, service_topic, idle_topic, unsupported_topic;

/* By enum eviction_policy. */
extern const char *const eviction_policy_names[];

/* Ends with NULL. */
extern const struct setting_topic *const setting_topics[];

/* Walks every row: start with a zeroed cursor. Returns NULL at the end. */
struct setting_cursor {
    size_t topic, row;
};

const struct setting *setting_next(struct setting_cursor *cursor);

/* By name or alias, in any letter case. NULL if there is none. */
const struct setting *setting_find(struct bytes name);

/* The name or alias that is spelt most like `name`. */
const char *setting_nearest_name(struct bytes name);

void setting_describe_values(const struct setting *setting, struct buffer *out);

/* Gives every setting its default. */
void config_init(struct config *config);

/* Also takes a config that began zeroed. */
void config_free(struct config *config);

/* Stores a value without applying it. It fails as the type's `parse` does. */
MUST_CHECK bool config_store(struct config *config, const struct setting *setting,
                             struct bytes text, struct buffer *error);
void config_format(const struct config *config, const struct setting *setting, struct buffer *out);
