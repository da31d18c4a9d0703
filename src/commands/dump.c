/* DUMP and RESTORE. */
#include <inttypes.h>

#include "deadline.h"
#include "family.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/rdb/payload.h"
#include "skerry/store/usage.h"

static void dump(struct call *call)
{
    struct key key;
    call_open_for_read(call, call->args[1], TYPE_ANY, &key);
    if (!key_exists(&key)) {
        reply_null(call->reply);
        return;
    }
    struct buffer payload = {0};
    rdb_payload_dump(&payload, key.entry, call->settings->rdb_compression);
    reply_bulk(call->reply, buffer_bytes(&payload));
    buffer_free(&payload);
}

struct restore_options {
    bool may_replace;
    enum deadline_form form;
    int64_t idle_seconds; /* -1 if not given */
    int64_t frequency;    /* the same; it counts only under an LFU policy */
};

/* The parsers return false after an error. */

static bool parse_up_to(struct call *call, struct bytes text, int64_t most, const char *error,
                        int64_t *value)
{
    return call_parse_integer(call, text, value) &&
           call_parse_bounded(call, text, 0, most, error, value);
}

static bool parse_options(struct call *call, struct restore_options *options)
{
    *options = (struct restore_options){false, DEADLINE_PX, -1, -1};
    for (size_t i = 4; i < call->arg_count; i++) {
        struct bytes word = call->args[i];
        bool has_value = i + 1 < call->arg_count;
        if (bytes_is(word, "replace")) {
            options->may_replace = true;
        } else if (bytes_is(word, "absttl")) {
            options->form = DEADLINE_PXAT;
        } else if (bytes_is(word, "idletime") && has_value && options->frequency < 0) {
            if (!parse_up_to(call, call->args[++i], INT64_MAX,
                             "ERR Invalid IDLETIME value, must be >= 0", &options->idle_seconds))
                return false;
        } else if (bytes_is(word, "freq") && has_value && options->idle_seconds < 0) {
            if (!parse_up_to(call, call->args[++i], UINT8_MAX,
                             "ERR Invalid FREQ value, must be >= 0 and <= 255",
                             &options->frequency))
                return false;
        } else {
            call_syntax_error(call);
            return false;
        }
    }
    return true;
}

static bool parse_ttl(struct call *call, enum deadline_form form, int64_t *deadline_ms)
{
    int64_t ttl;
    *deadline_ms = NO_DEADLINE;
    return parse_up_to(call, call->args[2], INT64_MAX, "ERR Invalid TTL value, must be >= 0",
                       &ttl) &&
           (ttl == 0 || deadline_parse(call, call->args[2], form, DEADLINE_POSITIVE, deadline_ms));
}

/* Puts the payload's value in the key, whatever its deadlines are: fields that are due expire in
 * the usual way, which the journal hears of. */
static bool decode_payload(struct call *call, struct key *key, int64_t deadline_ms)
{
    struct rdb_record record;
    if (!rdb_payload_open(call->args[3], &record)) {
        reply_error(call->reply, "ERR DUMP payload version or checksum are wrong");
        return false;
    }
    record.deadline_ms = deadline_ms;
    struct rdb_decoder decoder = {call->settings, call->now_ms, .expired_before_ms = INT64_MIN};
    struct rdb_error error = {.reason = "the value is empty"};
    bool is_stored = rdb_payload_decode(&decoder, &record, key, &error) == RDB_STORED;
    rdb_decoder_free(&decoder);
    if (is_stored)
        return true;

    log_line(LOG_VERBOSE, "RESTORE refused a payload at offset %" PRIu64 ": %s", error.offset,
             error.reason);
    if (error.is_unsupported)
        reply_errorf(call->reply, "ERR Bad data format: %s", error.reason);
    else
        reply_error(call->reply, "ERR Bad data format");
    return false;
}

/* The payload is made anew, since the client's may be in a format that Redis 7.0 cannot replay. */
static void journal_restored(struct call *call, const struct key *key)
{
    if (!call_is_journaled(call))
        return;
    struct buffer payload = {0};
    rdb_payload_dump(&payload, key->entry, call->settings->rdb_compression);
    int64_t deadline_ms = key_deadline_ms(key);
    CALL_JOURNAL(call, BYTES("RESTORE"), key->name,
                 INTEGER_BYTES(deadline_ms == NO_DEADLINE ? 0 : deadline_ms),
                 buffer_bytes(&payload), BYTES("REPLACE"), BYTES("ABSTTL"));
    buffer_free(&payload);
}

static void restore(struct call *call)
{
    struct restore_options options;
    if (!parse_options(call, &options))
        return;
    struct key key;
    call_open_for_write(call, call->args[1], TYPE_ANY, &key);
    bool existed = key_exists(&key);
    if (existed && !options.may_replace) {
        reply_error(call->reply, "BUSYKEY Target key name already exists.");
        return;
    }
    int64_t deadline_ms;
    if (!parse_ttl(call, options.form, &deadline_ms) || !decode_payload(call, &key, deadline_ms))
        return;

    reply_ok(call->reply);
    if (deadline_has_passed(call, deadline_ms)) {
        key_remove(&key);
        if (existed) {
            call_changed(call, &key, EVENT_GENERIC, "del");
            CALL_JOURNAL(call, BYTES("DEL"), key.name);
        }
        return;
    }
    key.is_new = true; /* also when it replaces another */
    call_changed(call, &key, EVENT_GENERIC, "restore");
    struct usage_clock clock = usage_clock_at(call->settings, call->now_ms);
    usage_restore(key.entry, &clock, (uint64_t)MAX(options.idle_seconds, 0),
                  (int)options.frequency);
    journal_restored(call, &key);
}

// clang-format off
static const struct command commands[] = {
    {"dump", dump, 2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.6.0", .syntax = "key",
     .summary = "Gives a key's value as a payload that RESTORE takes.",
     .difference = "The payload is in RDB version 10, which Redis 7.0 takes too, unless a hash "
                   "field has a deadline. That version has no room for a stream consumer's last "
                   "success, so its last attempt stands in."},
    {"restore", restore, -4, WRITES | GROWS, {KEY_AT(1, KEY_OW | KEY_UPDATE)},
     .categories = ACL_DANGEROUS, .since = "2.6.0",
     .syntax = "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]",
     .summary = "Makes a key from a payload of DUMP.",
     .difference = "Every payload is checked in full. One of any version is taken if its contents "
                   "are understood. A TTL that overflows is refused."},
    {0},
};
// clang-format on

const struct command_family dump_family = {"generic", ACL_KEYSPACE, commands};
