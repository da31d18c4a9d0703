/* Commands on the members of one set, and SMOVE. */
#include "set_family.h"

#include "family.h"
#include "sample.h"
#include "scan.h"

const struct set *set_family_read(struct call *call, struct bytes name)
{
    static const struct set empty;
    struct key key;
    if (!call_open_for_read(call, name, TYPE_SET, &key))
        return NULL;
    return key_exists(&key) ? &key_value(&key)->set : &empty;
}

void set_family_reply_members(struct reply *reply, const struct set *set)
{
    reply_set(reply, set_count(set));
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; set_next(&iterator, &member);)
        reply_bulk(reply, member);
}

static size_t add_members(struct call *call, struct key *key, const struct bytes *members,
                          size_t count)
{
    struct set *set = &key_ensure(key, TYPE_SET)->set;
    struct set_limits limits = set_family_limits(call);
    set_expect(set, count, members[0], &limits);
    size_t added = 0;
    for (size_t i = 0; i < count; i++)
        added += set_add(set, members[i], &limits);
    if (added)
        call_changed(call, key, EVENT_SET, "sadd");
    return added;
}

static size_t remove_members(struct call *call, struct key *key, const struct bytes *members,
                             size_t count)
{
    size_t removed = 0;
    for (size_t i = 0; key_exists(key) && i < count; i++)
        removed += set_remove(&key_value(key)->set, members[i]);
    if (removed)
        call_changed(call, key, EVENT_SET, "srem");
    return removed;
}

static void sadd(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_SET, &key))
        return;
    size_t added = add_members(call, &key, &call->args[2], call->arg_count - 2);
    reply_integer(call->reply, (int64_t)added);
}

static void srem(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_SET, &key))
        return;
    size_t removed = remove_members(call, &key, &call->args[2], call->arg_count - 2);
    reply_integer(call->reply, (int64_t)removed);
}

static void smove(struct call *call)
{
    struct key source, target;
    if (!call_open_for_write(call, call->args[1], TYPE_SET, &source))
        return;
    if (!key_exists(&source)) {
        reply_integer(call->reply, 0);
        return;
    }
    if (!call_open_for_write(call, call->args[2], TYPE_SET, &target))
        return;

    struct bytes member = call->args[3];
    if (bytes_equal(source.name, target.name)) {
        reply_integer(call->reply, set_contains(&key_value(&source)->set, member));
        return;
    }
    bool is_moved = remove_members(call, &source, &member, 1) > 0;
    if (is_moved)
        add_members(call, &target, &member, 1);
    reply_integer(call->reply, is_moved);
}

static void scard(struct call *call)
{
    const struct set *set = set_family_read(call, call->args[1]);
    if (set)
        reply_integer(call->reply, (int64_t)set_count(set));
}

static void sismember(struct call *call)
{
    const struct set *set = set_family_read(call, call->args[1]);
    if (set)
        reply_integer(call->reply, set_contains(set, call->args[2]));
}

static void smismember(struct call *call)
{
    const struct set *set = set_family_read(call, call->args[1]);
    if (!set)
        return;
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++)
        reply_integer(call->reply, set_contains(set, call->args[i]));
}

static void smembers(struct call *call)
{
    const struct set *set = set_family_read(call, call->args[1]);
    if (set)
        set_family_reply_members(call->reply, set);
}

static void report_popped(void *context, struct bytes member)
{
    struct call *call = context;
    reply_bulk(call->reply, member);
    CALL_JOURNAL(call, BYTES("SREM"), call->args[1], member);
}

static void pop_some(struct call *call, struct key *key, size_t count)
{
    for (size_t i = 0; i < count; i++)
        set_pop(&key_value(key)->set, report_popped, call);
    if (count)
        call_changed(call, key, EVENT_SET, "spop");
}

static void pop_all(struct call *call, struct key *key)
{
    set_family_reply_members(call->reply, &key_value(key)->set);
    call_changed(call, key, EVENT_SET, "spop");
    key_remove(key);
    call_changed(call, key, EVENT_GENERIC, "del");
    CALL_JOURNAL(call, BYTES("DEL"), key->name);
}

static void spop_with_count(struct call *call)
{
    int64_t count;
    struct key key;
    if (!call_parse_bounded(call, call->args[2], 0, INT64_MAX,
                            "ERR value is out of range, must be positive", &count) ||
        !call_open_for_write(call, call->args[1], TYPE_SET, &key))
        return;
    if (!key_exists(&key)) {
        reply_set(call->reply, 0);
    } else if ((size_t)count >= set_count(&key_value(&key)->set)) {
        pop_all(call, &key);
    } else {
        reply_set(call->reply, (size_t)count);
        pop_some(call, &key, (size_t)count);
    }
}

static void spop(struct call *call)
{
    if (call->arg_count > 3) {
        call_syntax_error(call);
        return;
    }
    if (call->arg_count == 3) {
        spop_with_count(call);
        return;
    }
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_SET, &key))
        return;
    if (key_exists(&key))
        pop_some(call, &key, 1);
    else
        reply_null(call->reply);
}

static bool add_to_sample(void *sample, struct bytes member)
{
    return sample_add(sample, member);
}

static void srandmember(struct call *call)
{
    struct sample sample;
    if (!sample_parse(call, NULL, &sample))
        return;
    const struct set *set = set_family_read(call, call->args[1]);
    if (set && sample_begin(&sample, set_count(set)))
        set_choose(set, sample.choice, add_to_sample, &sample);
}

static void add_to_scan(void *scan, struct bytes member)
{
    if (scan_matches(scan, member))
        scan_add(scan, member);
}

static void sscan(struct call *call)
{
    struct scan scan;
    if (!scan_parse_cursor(call, call->args[2], &scan))
        return;
    const struct set *set = set_family_read(call, call->args[1]);
    if (!set)
        return;
    if (set_count(set) == 0)
        scan_reply_empty(call);
    else if (scan_parse_options(call, 3, 0, &scan))
        scan_reply(call, &scan,
                   set_scan(set, (uint32_t)scan.cursor, scan.wanted, add_to_scan, &scan));
}

// clang-format off
static const struct command commands[] = {
    {"sadd", sadd, -3, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_INSERT)},
     .since = "1.0.0", .syntax = "key member [member ...]",
     .summary = "Puts members in a set and counts those that are new."},
    {"scard", scard, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "1.0.0", .syntax = "key",
     .summary = "Counts a set's members."},
    {"sismember", sismember, 3, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "1.0.0", .syntax = "key member",
     .summary = "Tells whether a set has a member."},
    {"smembers", smembers, 2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.0", .syntax = "key",
     .summary = "Lists a whole set."},
    {"smismember", smismember, -3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "key member [member ...]",
     .summary = "Tells for each of several members whether a set has it."},
    {"smove", smove, 4, WRITES | FAST,
     {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_DELETE), KEY_AT(2, KEY_RW | KEY_INSERT)},
     .since = "1.0.0", .syntax = "source destination member",
     .summary = "Takes a member out of one set and puts it in another."},
    {"spop", spop, -2, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_DELETE)},
     .since = "1.0.0", .syntax = "key [count]",
     .summary = "Takes members out of a set at random and gives them."},
    {"srandmember", srandmember, -2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.0", .syntax = "key [count]",
     .summary = "Picks members of a set at random; a negative count allows repeats.",
     .difference = SAMPLE_DIFFERENCE},
    {"srem", srem, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "1.0.0", .syntax = "key member [member ...]",
     .summary = "Takes members out of a set and counts those that were in it."},
    {"sscan", sscan, -3, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.0", .syntax = "key cursor [MATCH pattern] [COUNT count]",
     .summary = "Lists a set a few members at a time."},
    {0},
};
// clang-format on

const struct command_family set_family = {"set", ACL_SET, commands};
