/* Finding keys without knowing their names. */
#include "family.h"
#include "scan.h"

struct listing {
    struct scan filter;
    struct reply *reply;
    size_t count;
};

static void list_key(void *context, const struct entry *entry)
{
    struct listing *listing = context;
    if (scan_matches(&listing->filter, entry_key(entry))) {
        reply_bulk(listing->reply, entry_key(entry));
        listing->count++;
    }
}

static void keys(struct call *call)
{
    struct listing listing = {.reply = call->reply};
    scan_set_pattern(&listing.filter, call->args[1]);
    size_t mark = reply_mark(call->reply);
    call_visit_keys(call, list_key, &listing);
    reply_array_at(call->reply, mark, listing.count);
}

static void scan_key(void *context, const struct entry *entry)
{
    struct scan *scan = context;
    if (scan->type_name.data && !bytes_is(scan->type_name, value_classes[entry->type]->name))
        return;
    if (scan_matches(scan, entry_key(entry)))
        scan_add(scan, entry_key(entry));
}

static void scan_keys(struct call *call)
{
    struct scan scan;
    if (scan_parse_cursor(call, call->args[1], &scan) &&
        scan_parse_options(call, 2, SCAN_TYPE, &scan))
        scan_reply(call, &scan, call_scan_keys(call, scan.cursor, scan.wanted, scan_key, &scan));
}

static void randomkey(struct call *call)
{
    const struct entry *entry = call_random_key(call);
    if (entry)
        reply_bulk(call->reply, entry_key(entry));
    else
        reply_null(call->reply);
}

// clang-format off
static const struct command commands[] = {
    {"keys", keys, 2, READS | ALL_SHARDS | SPLITS, .categories = ACL_DANGEROUS,
     .since = "1.0.0", .syntax = "pattern", .summary = "Lists every key that matches a pattern."},
    {"scan", scan_keys, -2, READS | ALL_SHARDS,
     .since = "2.8.0", .syntax = "cursor [MATCH pattern] [COUNT count] [TYPE type]",
     .summary = "Lists the keys a few at a time.",
     .difference = "Here and in the other scans, a cursor with a minus sign is always refused."},
    {"randomkey", randomkey, 1, READS | ALL_SHARDS,
     .since = "1.0.0", .summary = "Names a key chosen at random."},
    {0},
};
// clang-format on

const struct command_family keyspace_family = {"generic", ACL_KEYSPACE, commands};
