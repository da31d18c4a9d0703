/* Commands on the names and values of a hash's fields. */
#include "hash_family.h"

#include <math.h>

#include "family.h"
#include "sample.h"
#include "scan.h"
#include "skerry/base/number.h"

void hash_family_journal_field(struct call *call, const struct key *key,
                               const struct hash_field *field)
{
    CALL_JOURNAL(call, BYTES("HSET"), key->name, field->name, field->value);
    if (field->deadline_ms != NO_DEADLINE)
        CALL_JOURNAL(call, BYTES("HPEXPIREAT"), key->name, INTEGER_BYTES(field->deadline_ms),
                     BYTES("FIELDS"), BYTES("1"), field->name);
}

/* ---- Reading ---- */

/* NULL after an error. */
static const struct hash *read_hash(struct call *call)
{
    struct key key;
    return call_open_for_read(call, call->args[1], TYPE_HASH, &key) ? hash_family_view(&key) : NULL;
}

/* For "key field". Returns false after an error. */
static bool read_field(struct call *call, struct hash_spot *spot)
{
    const struct hash *hash = read_hash(call);
    if (hash)
        hash_find(hash, call->args[2], spot);
    return hash != NULL;
}

static void hget(struct call *call)
{
    struct hash_spot spot;
    if (read_field(call, &spot))
        hash_family_reply_value(call->reply, &spot);
}

static void hexists(struct call *call)
{
    struct hash_spot spot;
    if (read_field(call, &spot))
        reply_integer(call->reply, spot.is_found);
}

static void hstrlen(struct call *call)
{
    struct hash_spot spot;
    if (read_field(call, &spot))
        reply_integer(call->reply, (int64_t)spot.field.value.size);
}

static void hmget(struct call *call)
{
    const struct hash *hash = read_hash(call);
    if (!hash)
        return;
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++) {
        struct hash_spot spot;
        hash_find(hash, call->args[i], &spot);
        hash_family_reply_value(call->reply, &spot);
    }
}

static void hlen(struct call *call)
{
    const struct hash *hash = read_hash(call);
    if (hash)
        reply_integer(call->reply, (int64_t)hash_count(hash));
}

enum field_part { NAMES = 1 << 0, VALUES = 1 << 1 };

static void list_fields(struct call *call, unsigned parts)
{
    const struct hash *hash = read_hash(call);
    if (!hash)
        return;
    if (parts == (NAMES | VALUES))
        reply_map(call->reply, hash_count(hash));
    else
        reply_array(call->reply, hash_count(hash));
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field; hash_next(&iterator, &field);) {
        if (parts & NAMES)
            reply_bulk(call->reply, field.name);
        if (parts & VALUES)
            reply_bulk(call->reply, field.value);
    }
}

static void hgetall(struct call *call)
{
    list_fields(call, NAMES | VALUES);
}

static void hkeys(struct call *call)
{
    list_fields(call, NAMES);
}

static void hvals(struct call *call)
{
    list_fields(call, VALUES);
}

static bool add_to_sample(void *context, const struct hash_field *field)
{
    struct sample *sample = context;
    if (!sample_add(sample, field->name))
        return false;
    if (sample->with_values)
        reply_bulk(sample->reply, field->value);
    return true;
}

static void hrandfield(struct call *call)
{
    struct sample sample;
    if (!sample_parse(call, "withvalues", &sample))
        return;
    const struct hash *hash = read_hash(call);
    if (hash && sample_begin(&sample, hash_count(hash)))
        hash_choose(hash, sample.choice, add_to_sample, &sample);
}

static void add_to_scan(void *context, const struct hash_field *field)
{
    struct scan *scan = context;
    if (!scan_matches(scan, field->name))
        return;
    scan_add(scan, field->name);
    if (!scan->omits_values)
        scan_add(scan, field->value);
}

static void hscan(struct call *call)
{
    struct scan scan;
    if (!scan_parse_cursor(call, call->args[2], &scan))
        return;
    const struct hash *hash = read_hash(call);
    if (!hash)
        return;
    if (hash_count(hash) == 0)
        scan_reply_empty(call);
    else if (scan_parse_options(call, 3, SCAN_NOVALUES, &scan))
        scan_reply(call, &scan,
                   hash_scan(hash, (uint32_t)scan.cursor, scan.wanted, add_to_scan, &scan));
}

/* ---- Writing ---- */

/* For "key field value [field value ...]". Returns false after an error. */
static bool set_pairs(struct call *call, int64_t *added)
{
    if (call->arg_count % 2 != 0) {
        call_arity_error(call);
        return false;
    }
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_HASH, &key))
        return false;
    struct hash *hash = &key_ensure(&key, TYPE_HASH)->hash;
    struct hash_limits limits = hash_family_limits(call);
    *added = 0;
    for (size_t i = 2; i < call->arg_count; i += 2) {
        struct hash_field field = {call->args[i], call->args[i + 1], NO_DEADLINE};
        *added += hash_set(hash, &field, &limits);
    }
    call_changed(call, &key, EVENT_HASH, "hset");
    return true;
}

static void hset(struct call *call)
{
    int64_t added;
    if (set_pairs(call, &added))
        reply_integer(call->reply, added);
}

static void hmset(struct call *call)
{
    int64_t added;
    if (set_pairs(call, &added))
        reply_ok(call->reply);
}

/* For "key field ...". Returns false after an error. */
static bool open_field(struct call *call, struct key *key, struct hash_spot *spot)
{
    if (!call_open_for_write(call, call->args[1], TYPE_HASH, key))
        return false;
    hash_find(hash_family_view(key), call->args[2], spot);
    return true;
}

/* Keeps the field's deadline. */
static void write_field(struct call *call, struct key *key, const struct hash_spot *spot,
                        struct bytes value, const char *event)
{
    struct hash_limits limits = hash_family_limits(call);
    hash_write(&key_ensure(key, TYPE_HASH)->hash, spot, value, spot->field.deadline_ms, &limits);
    call_changed(call, key, EVENT_HASH, event);
}

static void hsetnx(struct call *call)
{
    struct key key;
    struct hash_spot spot;
    if (!open_field(call, &key, &spot))
        return;
    if (!spot.is_found)
        write_field(call, &key, &spot, call->args[3], "hset");
    reply_integer(call->reply, !spot.is_found);
}

static void hincrby(struct call *call)
{
    int64_t increment, number = 0;
    struct key key;
    struct hash_spot spot;
    if (!call_parse_integer(call, call->args[3], &increment) || !open_field(call, &key, &spot))
        return;
    if (spot.is_found && !number_parse_integer(spot.field.value, &number)) {
        reply_error(call->reply, "ERR hash value is not an integer");
        return;
    }
    if (__builtin_add_overflow(number, increment, &number)) {
        reply_error(call->reply, "ERR increment or decrement would overflow");
        return;
    }
    write_field(call, &key, &spot, INTEGER_BYTES(number), "hincrby");
    reply_integer(call->reply, number);
}

static void hincrbyfloat(struct call *call)
{
    long double increment, number = 0;
    if (!number_parse_long_double(call->args[3], &increment)) {
        reply_error(call->reply, "ERR value is not a valid float");
        return;
    }
    if (!isfinite(increment)) {
        reply_error(call->reply, "ERR value is NaN or Infinity");
        return;
    }
    struct key key;
    struct hash_spot spot;
    if (!open_field(call, &key, &spot))
        return;
    if (spot.is_found && !number_parse_long_double(spot.field.value, &number)) {
        reply_error(call->reply, "ERR hash value is not a float");
        return;
    }
    number += increment;
    if (!isfinite(number)) {
        reply_error(call->reply, "ERR increment would produce NaN or Infinity");
        return;
    }

    char text[LONG_DOUBLE_TEXT_MAX];
    struct hash_field field = spot.field;
    field.value = number_format_long_double(text, number);
    write_field(call, &key, &spot, field.value, "hincrbyfloat");
    hash_family_journal_field(call, &key, &field);
    reply_bulk(call->reply, field.value);
}

static void hdel(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_HASH, &key))
        return;
    int64_t removed = 0;
    for (size_t i = 2; i < call->arg_count; i++) {
        struct hash_spot spot;
        if (hash_find(hash_family_view(&key), call->args[i], &spot)) {
            hash_erase(&key_value(&key)->hash, &spot);
            removed++;
        }
    }
    if (removed)
        call_changed(call, &key, EVENT_HASH, "hdel");
    reply_integer(call->reply, removed);
}

static void hdelall(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_HASH, &key))
        return;
    reply_integer(call->reply, (int64_t)hash_count(hash_family_view(&key)));
    if (!key_exists(&key))
        return;
    key_remove(&key);
    call_changed(call, &key, EVENT_GENERIC, "del");
    CALL_JOURNAL(call, BYTES("DEL"), key.name);
}

// clang-format off
static const struct command commands[] = {
    {"hdel", hdel, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "2.0.0", .syntax = "key field [field ...]",
     .summary = "Takes fields out of a hash and counts those that were in it."},
    {"hdelall", hdelall, 2, WRITES | FAST, {KEY_AT(1, KEY_RM | KEY_DELETE)},
     .syntax = "key",
     .summary = "Removes a hash and tells how many fields it had."},
    {"hexists", hexists, 3, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "2.0.0", .syntax = "key field",
     .summary = "Tells whether a hash has a field."},
    {"hget", hget, 3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key field",
     .summary = "Reads one field of a hash."},
    {"hgetall", hgetall, 2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key",
     .summary = "Lists a whole hash, each field with its value."},
    {"hincrby", hincrby, 4, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "2.0.0", .syntax = "key field increment",
     .summary = "Adds an integer to a field, which counts as 0 if it is missing."},
    {"hincrbyfloat", hincrbyfloat, 4, WRITES | GROWS | FAST,
     {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "2.6.0", .syntax = "key field increment",
     .summary = "Adds a decimal number to a field, which counts as 0 if it is missing."},
    {"hkeys", hkeys, 2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key",
     .summary = "Lists the names of a hash's fields."},
    {"hlen", hlen, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "2.0.0", .syntax = "key",
     .summary = "Counts a hash's fields."},
    {"hmget", hmget, -3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key field [field ...]",
     .summary = "Reads several fields of a hash."},
    {"hmset", hmset, -4, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "2.0.0", .syntax = "key field value [field value ...]",
     .summary = "Writes fields as HSET does, but answers OK."},
    {"hrandfield", hrandfield, -2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "key [count [WITHVALUES]]",
     .summary = "Picks fields of a hash at random; a negative count allows repeats.",
     .difference = SAMPLE_DIFFERENCE},
    {"hscan", hscan, -3, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.0", .syntax = "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
     .summary = "Lists a hash a few fields at a time."},
    {"hset", hset, -4, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "2.0.0", .syntax = "key field value [field value ...]",
     .summary = "Writes fields, dropping their deadlines, and counts those that are new."},
    {"hsetnx", hsetnx, 4, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_INSERT)},
     .since = "2.0.0", .syntax = "key field value",
     .summary = "Writes a field unless the hash has it already."},
    {"hstrlen", hstrlen, 3, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "3.2.0", .syntax = "key field",
     .summary = "Counts the bytes in a field's value."},
    {"hvals", hvals, 2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key",
     .summary = "Lists the values of a hash's fields."},
    {0},
};
// clang-format on

const struct command_family hash_family = {"hash", ACL_HASH, commands};
