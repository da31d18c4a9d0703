/* Settings of the keyspace, and of how values are held. */
#include "config.h"

/* Every shard has a table for each. */
enum { MAX_DATABASES = 16384 };

enum {
    EVENTS_OF_A = EVENT_GENERIC | EVENT_STRING | EVENT_LIST | EVENT_SET | EVENT_HASH | EVENT_ZSET |
                  EVENT_EXPIRED | EVENT_EVICTED | EVENT_STREAM | EVENT_MODULE,
};

/* In the order that Redis shows them. */
static const struct {
    char letter;
    int64_t classes;
} event_letters[] = {
    {'A', EVENTS_OF_A},    {'g', EVENT_GENERIC},  {'$', EVENT_STRING}, {'l', EVENT_LIST},
    {'s', EVENT_SET},      {'h', EVENT_HASH},     {'z', EVENT_ZSET},   {'x', EVENT_EXPIRED},
    {'e', EVENT_EVICTED},  {'t', EVENT_STREAM},   {'d', EVENT_MODULE}, {'n', EVENT_NEW},
    {'K', EVENT_KEYSPACE}, {'E', EVENT_KEYEVENT}, {'m', EVENT_MISS},
};

static int64_t classes_of(char letter)
{
    for (size_t i = 0; i < COUNT_OF(event_letters); i++)
        if (event_letters[i].letter == letter)
            return event_letters[i].classes;
    return 0;
}

static bool parse_events(const struct setting *setting, void *field, struct bytes text,
                         struct buffer *error)
{
    (void)setting;
    int64_t all = 0;
    for (size_t i = 0; i < text.size; i++) {
        int64_t classes = classes_of(text.data[i]);
        if (!classes)
            return FAILURE(error, "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.");
        all |= classes;
    }
    *(setting_number *)field = all;
    return true;
}

/* Redis leaves out `n` after `A`, which does not include it. Here the text reads back the same. */
static void format_events(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)setting;
    int64_t left = *(const setting_number *)field;
    for (size_t i = 0; i < COUNT_OF(event_letters); i++) {
        if ((left & event_letters[i].classes) == event_letters[i].classes) {
            buffer_append_byte(out, event_letters[i].letter);
            left &= ~event_letters[i].classes;
        }
    }
}

static const struct setting_type events_type = {parse_events, format_events};

// clang-format off
static const struct setting settings[] = {
    {"databases", &integer_type, FIELD(settings.databases), "16", START_ONLY, 1, MAX_DATABASES,
     .help = "How many numbered databases SELECT can choose from."},
    {"notify-keyspace-events", &events_type, FIELD(settings.keyspace_events), "",
     .syntax = "letters of KEg$lshzxetdmn, or A for g$lshzxetd",
     .help = "Which changes are published: K or E for the channels, and a letter for each class."},
    {"tracking-table-max-keys", &integer_type, FIELD(settings.max_tracked_keys), "1000000",
     .most = INT64_MAX,
     .help = "How many keys CLIENT TRACKING remembers before it invalidates some. 0 is no limit."},
    {"hash-max-listpack-entries", &integer_type, FIELD(settings.hash_max_listpack_entries), "512",
     0, 0, INT64_MAX, .alias = "hash-max-ziplist-entries",
     .help = "The most fields in a hash that is held packed."},
    {"hash-max-listpack-value", &size_type, FIELD(settings.hash_max_listpack_value), "64",
     0, 0, INT64_MAX, .alias = "hash-max-ziplist-value",
     .help = "The longest field or value in a hash that is held packed."},
    {"list-max-listpack-size", &integer_type, FIELD(settings.list_max_listpack_size), "-2",
     0, INT32_MIN, INT32_MAX, .alias = "list-max-ziplist-size",
     .help = "The size of a list's blocks: a count of elements, or -1 to -5 for 4 KB to 64 KB."},
    {"list-compress-depth", &integer_type, FIELD(list_compress_depth), "0", NO_EFFECT, 0, INT32_MAX,
     .help = "How many blocks at each end of a list Redis leaves uncompressed."},
    {"set-max-intset-entries", &integer_type, FIELD(settings.set_max_intset_entries), "512",
     0, 0, INT64_MAX,
     .help = "The most members in a set that is held as an array of integers."},
    {"set-max-listpack-entries", &integer_type, FIELD(settings.set_max_listpack_entries), "128",
     0, 0, INT64_MAX,
     .help = "The most members in a set that is held packed."},
    {"set-max-listpack-value", &integer_type, FIELD(settings.set_max_listpack_value), "64",
     0, 0, INT64_MAX,
     .help = "The longest member, in bytes, of a set that is held packed."},
    {"zset-max-listpack-entries", &integer_type, FIELD(settings.zset_max_listpack_entries), "128",
     0, 0, INT64_MAX, .alias = "zset-max-ziplist-entries",
     .help = "The most members in a sorted set that is held packed."},
    {"zset-max-listpack-value", &size_type, FIELD(settings.zset_max_listpack_value), "64",
     0, 0, INT64_MAX, .alias = "zset-max-ziplist-value",
     .help = "The longest member of a sorted set that is held packed."},
    {"stream-node-max-bytes", &size_type, FIELD(settings.stream_node_max_bytes), "4096",
     0, 0, INT64_MAX,
     .help = "The size at which a stream starts a new block. With 0 the size does not decide."},
    {"stream-node-max-entries", &integer_type, FIELD(settings.stream_node_max_entries), "100",
     0, 0, INT64_MAX,
     .help = "The most entries in one block of a stream. With 0 the count does not decide."},
    {"hll-sparse-max-bytes", &size_type, FIELD(settings.hll_sparse_max_bytes), "3000",
     0, 0, INT64_MAX,
     .help = "The size past which a HyperLogLog changes from its sparse form to the dense one."},
    {0},
};
// clang-format on

const struct setting_topic data_topic = {"Data", settings};
