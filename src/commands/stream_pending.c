/* The commands on a group's pending entries: acknowledging, listing and claiming them. */
#include "family.h"
#include "stream_common.h"

static void xack(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STREAM, &key))
        return;
    struct stream_group *group =
        stream_roster_find(stream_groups(stream_of_key(&key)), call->args[2]);
    if (group && !stream_check_ids(call, 3))
        return;
    int64_t count = 0;
    for (size_t i = 3; group && i < call->arg_count; i++)
        count += stream_pending_remove(group, stream_checked_id(call->args[i]));
    if (count > 0)
        call_changed_quietly(call, &key, EVENT_STREAM, NULL);
    reply_integer(call->reply, count);
}

/* Not negative, even after the clock was set back. */
static int64_t idle_ms(const struct call *call, const struct stream_pending *pending)
{
    return call->now_ms > pending->delivered_ms ? call->now_ms - pending->delivered_ms : 0;
}

/* ---- XPENDING ---- */

struct query {
    int64_t min_idle_ms;
    struct stream_range range;
    int64_t count;
    const struct bytes *consumer; /* NULL for all */
};

static bool parse_query(struct call *call, struct query *query)
{
    const struct bytes *args = call->args;
    bool has_idle = bytes_is(args[3], "idle");
    if (call->arg_count < 6 || call->arg_count > 9) {
        call_syntax_error(call);
        return false;
    }
    if (has_idle && !call_parse_integer(call, args[4], &query->min_idle_ms))
        return false;
    size_t at = has_idle ? 5 : 3;
    if (at + 3 > call->arg_count) {
        call_syntax_error(call);
        return false;
    }
    query->consumer = at + 3 < call->arg_count ? &args[at + 3] : NULL;
    return call_parse_integer(call, args[at + 2], &query->count) &&
           stream_parse_low(call, args[at], &query->range.low) &&
           stream_parse_high(call, args[at + 1], &query->range.high);
}

static void reply_summary(struct reply *reply, const struct stream_group *group)
{
    const struct stream_pending *first = stream_index_first(&group->pending);
    const struct stream_pending *last = stream_index_last(&group->pending);
    reply_array(reply, 4);
    reply_integer(reply, (int64_t)group->pending.count);
    if (!first) {
        reply_null(reply);
        reply_null(reply);
        reply_null_array(reply);
        return;
    }
    stream_reply_id(reply, first->id);
    stream_reply_id(reply, last->id);
    size_t mark = reply_mark(reply), count = 0;
    for (size_t i = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        if (consumer->pending.count == 0)
            continue;
        reply_array(reply, 2);
        reply_bulk(reply, consumer->name);
        reply_bulk_integer(reply, (int64_t)consumer->pending.count);
        count++;
    }
    reply_array_at(reply, mark, count);
}

static void reply_matches(struct call *call, const struct stream_index *index,
                          const struct query *query)
{
    size_t mark = reply_mark(call->reply);
    int64_t count = 0;
    for (const struct stream_pending *pending = stream_index_at_or_after(index, query->range.low);
         pending && count < query->count && !stream_id_less(query->range.high, pending->id);
         pending = stream_index_after(index, pending->id)) {
        if (idle_ms(call, pending) < query->min_idle_ms)
            continue;
        reply_array(call->reply, 4);
        stream_reply_id(call->reply, pending->id);
        reply_bulk(call->reply, pending->consumer->name);
        reply_integer(call->reply, idle_ms(call, pending));
        reply_integer(call->reply, (int64_t)pending->delivery_count);
        count++;
    }
    reply_array_at(call->reply, mark, (size_t)count);
}

static void xpending(struct call *call)
{
    bool is_summary = call->arg_count == 3;
    struct query query = {0};
    struct key key;
    if ((!is_summary && !parse_query(call, &query)) ||
        !call_open_for_read(call, call->args[1], TYPE_STREAM, &key))
        return;
    const struct stream_group *group = stream_require_group(call, &key, call->args[2], "");
    if (!group)
        return;
    if (is_summary) {
        reply_summary(call->reply, group);
    } else if (!query.consumer) {
        reply_matches(call, &group->pending, &query);
    } else {
        const struct stream_consumer *consumer =
            stream_roster_find(&group->consumers, *query.consumer);
        reply_matches(call, consumer ? &consumer->pending : &(struct stream_index){0}, &query);
    }
}

/* ---- Claiming ---- */

struct claim {
    int64_t min_idle_ms;
    int64_t delivered_ms;
    int64_t delivery_count; /* negative to count on from the entry's */
    bool wants_only_ids;
};

static bool parse_claim_number(struct call *call, struct bytes text, const char *error,
                               int64_t *value)
{
    return call_parse_bounded(call, text, INT64_MIN, INT64_MAX, error, value);
}

static void hand_over(const struct stream_reader *reader, const struct claim *claim,
                      struct stream_pending *pending)
{
    stream_pending_assign(pending, reader->consumer);
    pending->delivered_ms = claim->delivered_ms;
    if (claim->delivery_count >= 0)
        pending->delivery_count = (uint64_t)claim->delivery_count;
    else
        pending->delivery_count += !claim->wants_only_ids;
    reader->consumer->active_ms = reader->call->now_ms;
    stream_journal_pending(reader, pending);
}

/* An entry that is gone from the stream cannot be claimed, and stops being pending. */
static void forget(const struct stream_reader *reader, struct stream_id id)
{
    stream_pending_remove(reader->group, id);
    CALL_JOURNAL(reader->call, BYTES("XACK"), reader->key->name, reader->group->name,
                 STREAM_ID_BYTES(id));
}

static void reply_claimed(struct reply *reply, const struct claim *claim, struct stream_entry entry)
{
    if (claim->wants_only_ids)
        stream_reply_id(reply, entry.id);
    else
        stream_reply_entry(reply, entry);
}

/* ---- XCLAIM ---- */

struct claim_by_id {
    struct claim claim;
    size_t ids_end;
    bool is_forced;
    struct stream_id last_id;
};

/* Steps `at` past the option. */
static bool parse_xclaim_option(struct call *call, size_t *at, struct claim_by_id *request)
{
    struct claim *claim = &request->claim;
    struct bytes option = call->args[(*at)++];
    if (bytes_is(option, "force") || bytes_is(option, "justid")) {
        *(bytes_is(option, "force") ? &request->is_forced : &claim->wants_only_ids) = true;
        return true;
    }
    if (*at < call->arg_count) {
        struct bytes value = call->args[(*at)++];
        if (bytes_is(option, "lastid"))
            return stream_parse_id(call, value, &request->last_id);
        if (bytes_is(option, "time"))
            return parse_claim_number(call, value, "ERR Invalid TIME option argument for XCLAIM",
                                      &claim->delivered_ms);
        if (bytes_is(option, "retrycount"))
            return parse_claim_number(call, value,
                                      "ERR Invalid RETRYCOUNT option argument for XCLAIM",
                                      &claim->delivery_count);
        if (bytes_is(option, "idle")) {
            int64_t idle;
            if (!parse_claim_number(call, value, "ERR Invalid IDLE option argument for XCLAIM",
                                    &idle))
                return false;
            claim->delivered_ms = call->now_ms - MAX(idle, 0);
            return true;
        }
    }
    reply_errorf(call->reply, "ERR Unrecognized XCLAIM option '%.*s'", STREAM_NAME_PRINTF(option));
    return false;
}

static bool parse_xclaim(struct call *call, struct claim_by_id *request)
{
    *request = (struct claim_by_id){{.delivered_ms = call->now_ms, .delivery_count = -1}};
    struct claim *claim = &request->claim;
    if (!parse_claim_number(call, call->args[4], "ERR Invalid min-idle-time argument for XCLAIM",
                            &claim->min_idle_ms))
        return false;
    size_t at = 5;
    for (struct stream_id id; at < call->arg_count && stream_id_parse(call->args[at], 0, &id);)
        at++;
    request->ids_end = at;
    while (at < call->arg_count)
        if (!parse_xclaim_option(call, &at, request))
            return false;
    if (claim->delivered_ms < 0 || claim->delivered_ms > call->now_ms)
        claim->delivered_ms = call->now_ms;
    return true;
}

enum outcome { UNTOUCHED, CLAIMED, FORGOTTEN };

static enum outcome claim_id(const struct stream_reader *reader, const struct claim_by_id *request,
                             struct stream_id id)
{
    struct call *call = reader->call;
    struct stream_pending *pending = stream_index_find(&reader->group->pending, id);
    if (!pending && !request->is_forced)
        return UNTOUCHED;
    struct stream_entry entry;
    if (!stream_find(stream_of_key(reader->key), id, &entry)) {
        if (!pending)
            return UNTOUCHED;
        forget(reader, id);
        return FORGOTTEN;
    }
    if (!pending)
        pending = stream_pending_add(reader->group, id, call->now_ms);
    else if (idle_ms(call, pending) < request->claim.min_idle_ms)
        return UNTOUCHED;
    hand_over(reader, &request->claim, pending);
    reply_claimed(call->reply, &request->claim, entry);
    return CLAIMED;
}

static void xclaim(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STREAM, &key))
        return;
    struct stream_group *group = stream_require_group(call, &key, call->args[2], "");
    struct claim_by_id request;
    if (!group || !parse_xclaim(call, &request))
        return;

    struct stream_reader reader = stream_reader_enter(call, &key, group, call->args[3]);
    bool has_changed = stream_id_less(group->last_delivered_id, request.last_id);
    if (has_changed) {
        group->last_delivered_id = request.last_id;
        stream_journal_progress(&reader);
    }
    size_t mark = reply_mark(call->reply), count = 0;
    for (size_t i = 5; i < request.ids_end; i++) {
        enum outcome outcome = claim_id(&reader, &request, stream_checked_id(call->args[i]));
        count += outcome == CLAIMED;
        has_changed |= outcome != UNTOUCHED;
    }
    reply_array_at(call->reply, mark, count);
    if (has_changed)
        call_changed_quietly(call, &key, EVENT_STREAM, NULL);
}

/* ---- XAUTOCLAIM ---- */

enum { SWEEP_DEFAULT_COUNT = 100, SWEEP_VISITS_PER_COUNT = 10 };

/* Redis's bound, which also keeps the number of visits from overflowing. */
#define SWEEP_COUNT_MAX (INT64_MAX / 16)

struct sweep {
    struct claim claim;
    int64_t count;
    struct stream_id cursor;
    VECTOR(struct stream_entry) claimed;
    VECTOR(struct stream_id) forgotten;
};

static bool parse_xautoclaim(struct call *call, struct sweep *sweep)
{
    *sweep = (struct sweep){
        {.delivered_ms = call->now_ms, .delivery_count = -1},
        .count = SWEEP_DEFAULT_COUNT,
    };
    if (!parse_claim_number(call, call->args[4],
                            "ERR Invalid min-idle-time argument for XAUTOCLAIM",
                            &sweep->claim.min_idle_ms) ||
        !stream_parse_low(call, call->args[5], &sweep->cursor))
        return false;
    for (size_t at = 6; at < call->arg_count; at++) {
        if (bytes_is(call->args[at], "justid")) {
            sweep->claim.wants_only_ids = true;
        } else if (at + 1 < call->arg_count && bytes_is(call->args[at], "count")) {
            if (!call_parse_bounded(call, call->args[++at], 1, SWEEP_COUNT_MAX,
                                    "ERR COUNT must be > 0", &sweep->count))
                return false;
        } else {
            call_syntax_error(call);
            return false;
        }
    }
    return true;
}

/* Leaves the cursor at the first pending entry that it did not visit, or at 0-0. */
static void run_sweep(const struct stream_reader *reader, struct sweep *sweep)
{
    const struct stream_index *index = &reader->group->pending;
    struct stream_pending *pending = stream_index_at_or_after(index, sweep->cursor);
    for (int64_t visits = sweep->count * SWEEP_VISITS_PER_COUNT;
         pending && visits > 0 &&
         sweep->claimed.count + sweep->forgotten.count < (size_t)sweep->count;
         visits--) {
        struct stream_id id = pending->id;
        struct stream_entry entry;
        if (!stream_find(stream_of_key(reader->key), id, &entry)) {
            forget(reader, id);
            *VECTOR_PUSH(&sweep->forgotten) = id;
        } else if (idle_ms(reader->call, pending) >= sweep->claim.min_idle_ms) {
            hand_over(reader, &sweep->claim, pending);
            *VECTOR_PUSH(&sweep->claimed) = entry;
        }
        pending = stream_index_after(index, id);
    }
    sweep->cursor = pending ? pending->id : STREAM_ID_MIN;
}

static void xautoclaim(struct call *call)
{
    struct sweep sweep;
    struct key key;
    if (!parse_xautoclaim(call, &sweep) ||
        !call_open_for_write(call, call->args[1], TYPE_STREAM, &key))
        return;
    struct stream_group *group = stream_require_group(call, &key, call->args[2], "");
    if (!group)
        return;
    struct stream_reader reader = stream_reader_enter(call, &key, group, call->args[3]);
    run_sweep(&reader, &sweep);

    reply_array(call->reply, 3);
    stream_reply_id(call->reply, sweep.cursor);
    reply_array(call->reply, sweep.claimed.count);
    for (size_t i = 0; i < sweep.claimed.count; i++)
        reply_claimed(call->reply, &sweep.claim, sweep.claimed.items[i]);
    reply_array(call->reply, sweep.forgotten.count);
    for (size_t i = 0; i < sweep.forgotten.count; i++)
        stream_reply_id(call->reply, sweep.forgotten.items[i]);
    if (sweep.claimed.count + sweep.forgotten.count > 0)
        call_changed_quietly(call, &key, EVENT_STREAM, NULL);
    VECTOR_FREE(&sweep.claimed);
    VECTOR_FREE(&sweep.forgotten);
}

// clang-format off
static const struct command commands[] = {
    {"xack", xack, -4, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "5.0.0", .syntax = "key group id [id ...]",
     .summary = "Marks entries as done, so that they are no longer pending in a group."},
    {"xpending", xpending, -3, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "key group [[IDLE min-idle-time] start end count [consumer]]",
     .summary = "Sums up or lists the entries that a group delivered and nobody acknowledged."},
    {"xclaim", xclaim, -6, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "5.0.0",
     .syntax = "key group consumer min-idle-time id [id ...] [IDLE ms] "
               "[TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]",
     .summary = "Hands the named pending entries to a consumer, if they have waited long enough."},
    {"xautoclaim", xautoclaim, -6, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "6.2.0", .syntax = "key group consumer min-idle-time start [COUNT count] [JUSTID]",
     .summary = "Scans for pending entries that have waited long enough, and hands them over."},
    {0},
};
// clang-format on

const struct command_family stream_pending_family = {"stream", ACL_STREAM, commands};
