/* What COMMAND INFO says about a row: its flags, ACL categories and keys. */
#include "command_shapes.h"

/* `names` ends with an empty row. */
static void reply_bit_names(struct reply *reply, uint32_t bits, const struct bit_name *names)
{
    size_t mark = reply_mark(reply), count = 0;
    for (; names->name; names++) {
        if (bits & names->bit) {
            reply_status(reply, names->name);
            count++;
        }
    }
    reply_set_at(reply, mark, count);
}

/* ---- Keys ---- */

void command_reply_key_use(struct reply *reply, uint32_t use)
{
    static const struct bit_name names[] = {
        {KEY_RO, "RO"},
        {KEY_RW, "RW"},
        {KEY_OW, "OW"},
        {KEY_RM, "RM"},
        {KEY_ACCESS, "access"},
        {KEY_UPDATE, "update"},
        {KEY_INSERT, "insert"},
        {KEY_DELETE, "delete"},
        {KEY_NOT_A_KEY, "not_key"},
        {KEY_INCOMPLETE, "incomplete"},
        {KEY_VARIABLE_USE, "variable_flags"},
        {0},
    };
    reply_bit_names(reply, use, names);
}

/* Begins one step of a key specification. The pairs of its `spec` follow. */
static void reply_search_step(struct reply *reply, const char *step, const char *type,
                              size_t pair_count)
{
    reply_bulk_text(reply, step);
    reply_map(reply, 2);
    reply_text_field(reply, "type", type);
    reply_bulk_text(reply, "spec");
    reply_map(reply, pair_count);
}

static void begin_key_spec(struct reply *reply, uint32_t use)
{
    reply_map(reply, 3);
    reply_bulk_text(reply, "flags");
    command_reply_key_use(reply, use);
}

static void reply_range(struct reply *reply, int last, int step, int limit)
{
    reply_search_step(reply, "find_keys", "range", 3);
    reply_integer_field(reply, "lastkey", last);
    reply_integer_field(reply, "keystep", step);
    reply_integer_field(reply, "limit", limit);
}

static void reply_key_spec(struct reply *reply, const struct key_spec *spec, bool has_variable_use)
{
    begin_key_spec(reply, spec->use | (has_variable_use ? KEY_VARIABLE_USE : 0));
    reply_search_step(reply, "begin_search", "index", 1);
    reply_integer_field(reply, "index", spec->first);
    if (spec->step == 0) {
        reply_search_step(reply, "find_keys", "keynum", 3);
        reply_integer_field(reply, "keynumidx", 0);
        reply_integer_field(reply, "firstkey", 1);
        reply_integer_field(reply, "keystep", 1);
    } else {
        reply_range(reply, spec->last < 0 ? spec->last : spec->last - spec->first, spec->step, 0);
    }
}

static void reply_shown_spec(struct reply *reply, const struct shown_key_spec *spec)
{
    begin_key_spec(reply, spec->use);
    if (spec->keyword) {
        reply_search_step(reply, "begin_search", "keyword", 2);
        reply_text_field(reply, "keyword", spec->keyword);
        reply_integer_field(reply, "startfrom", spec->first);
    } else if (spec->first) {
        reply_search_step(reply, "begin_search", "index", 1);
        reply_integer_field(reply, "index", spec->first);
    } else {
        reply_search_step(reply, "begin_search", "unknown", 0);
        reply_search_step(reply, "find_keys", "unknown", 0);
        return;
    }
    reply_range(reply, spec->last, 1, spec->limit);
}

static void reply_key_specs(struct reply *reply, const struct command *row)
{
    size_t count = command_key_spec_count(row), shown_count = command_shown_spec_count(row);
    reply_set(reply, count + shown_count);
    for (size_t i = 0; i < count; i++)
        reply_key_spec(reply, &row->keys[i], i == 0 && row->find_key_use);
    for (size_t i = 0; i < shown_count; i++)
        reply_shown_spec(reply, &row->shown_keys[i]);
}

/* Puts the keys that one range can describe in `range`, and returns whether that is all of them. */
static bool find_key_range(const struct command *row, struct key_spec *range)
{
    *range = (struct key_spec){0};
    for (size_t i = 0; i < command_key_spec_count(row); i++) {
        const struct key_spec *spec = &row->keys[i];
        if (i == 0 && spec->step != 0)
            *range = *spec;
        else if (range->step == 1 && spec->step == 1 && spec->first == range->last + 1)
            range->last = spec->last;
        else
            return false;
    }
    for (size_t i = 0; i < command_shown_spec_count(row); i++) {
        const struct shown_key_spec *spec = &row->shown_keys[i];
        if (spec->keyword || !spec->first || range->first)
            return false;
        int8_t last = (int8_t)(spec->last < 0 ? spec->last : spec->first + spec->last);
        *range = (struct key_spec)KEYS_BETWEEN(spec->first, last, 1, 0);
    }
    return true;
}

/* ---- The whole row ---- */

enum { MOVABLE_KEYS = 1 << 30 }; /* above `enum command_flag` */

static const struct bit_name flag_names[] = {
    {WRITES, "write"},
    {READS, "readonly"},
    {GROWS, "denyoom"},
    {ADMIN, "admin"},
    {PUBSUB, "pubsub"},
    {NO_SCRIPT, "noscript"},
    {BLOCKS, "blocking"},
    {WHILE_LOADING, "loading"},
    {WHILE_STALE, "stale"},
    {SKIP_MONITOR, "skip_monitor"},
    {SKIP_SLOWLOG, "skip_slowlog"},
    {FAST, "fast"},
    {BEFORE_AUTH, "no_auth"},
    {NO_MULTI, "no_multi"},
    {MOVABLE_KEYS, "movablekeys"},
    {WHILE_BUSY, "allow_busy"},
    {0},
};

void command_reply_info(struct reply *reply, const struct command_entry *command)
{
    const struct command *row = &command->row;
    INVARIANT(row->flags < MOVABLE_KEYS && (row->shown_keys || !row->find_keys));
    struct key_spec range;
    bool has_fixed_keys = find_key_range(row, &range);

    reply_array(reply, 10);
    reply_bulk(reply, command->name);
    reply_integer(reply, row->arity);
    reply_bit_names(reply, row->flags | (has_fixed_keys ? 0 : MOVABLE_KEYS), flag_names);
    reply_integer(reply, range.first);
    reply_integer(reply, range.last);
    reply_integer(reply, range.step);
    reply_bit_names(reply, command_categories(command), command_category_names);
    reply_set(reply, 0); /* tips, which are for cluster proxies */
    reply_key_specs(reply, row);

    (command->child_count > 0 ? reply_array : reply_set)(reply, command->child_count);
    for (size_t i = 0; i < command->child_count; i++)
        command_reply_info(reply, &command->children[i]);
}
