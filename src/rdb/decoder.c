/* Values are built through the types' own functions, one element at a time, so no input can give
 * one a form that commands could not have given it. */
#include <math.h>

#include "decode.h"
#include "skerry/store/limits.h"
#include "skerry/store/shard.h"
#include "skerry/store/usage.h"
#include "skerry/types/list.h"

static void open_elements(struct decoding *decoding, struct elements *elements)
{
    elements_open(elements, decoding->layout->encoding, &decoding->in,
                  decode_scratch(decoding, SCRATCH_SEQUENCE));
}

/* A count that may spare a large collection its time in a compact form. Only the plain encoding
 * holds large ones. */
static size_t expected_count(const struct elements *elements)
{
    return elements->encoding == ELEMENTS_PLAIN ? elements->declared_count : 0;
}

/* ---- Lists ---- */

static void push(struct decoding *decoding, struct bytes element)
{
    if (!decoding->in.problem)
        list_push(&decoding->value.list, LIST_BACK, element,
                  list_limits_for(decoding->decoder->settings->list_max_listpack_size));
}

static void push_sequence(struct decoding *decoding)
{
    struct elements elements;
    for (open_elements(decoding, &elements); elements_have_more(&elements);)
        push(decoding, elements_text(&elements, decode_scratch(decoding, SCRATCH_FIRST)));
}

static void decode_list(struct decoding *decoding)
{
    struct cursor *in = &decoding->in;
    bool has_nodes = decoding->type == RDB_LIST_NODES_1 || decoding->type == RDB_LIST_NODES_2;
    for (uint64_t left = has_nodes ? cursor_length(in) : 1; left > 0 && !in->problem; left--) {
        uint64_t kind = decoding->type == RDB_LIST_NODES_2 ? cursor_length(in) : RDB_NODE_LISTPACK;
        if (kind == RDB_NODE_ELEMENT)
            push(decoding, cursor_string(in, decode_scratch(decoding, SCRATCH_FIRST)));
        else if (cursor_require(in, kind == RDB_NODE_LISTPACK,
                                "a list has an unknown kind of node"))
            push_sequence(decoding);
    }
}

/* ---- Sets and sorted sets ---- */

static void decode_set(struct decoding *decoding)
{
    struct set *set = &decoding->value.set;
    struct set_limits limits = set_limits_for(decoding->decoder->settings);
    struct elements elements;
    for (open_elements(decoding, &elements); elements_have_more(&elements);) {
        struct bytes member = elements_text(&elements, decode_scratch(decoding, SCRATCH_FIRST));
        if (decoding->in.problem)
            return;
        if (elements.count == 1)
            set_expect(set, expected_count(&elements), member, &limits);
        cursor_require(&decoding->in, set_add(set, member, &limits), "a set has a member twice");
    }
}

static double read_score(struct decoding *decoding, struct elements *elements)
{
    struct cursor *in = &decoding->in;
    double score = 0;
    bool is_number;
    if (decoding->type == RDB_ZSET_2) {
        uint64_t bits = cursor_little_endian(in, sizeof bits);
        memcpy(&score, &bits, sizeof score);
        is_number = !isnan(score);
    } else {
        struct bytes text = decoding->type == RDB_ZSET_1
                                ? cursor_score_text(in)
                                : elements_text(elements, decode_scratch(decoding, SCRATCH_SECOND));
        is_number = text.size > 0 && number_parse_loose_double(text, &score);
    }
    cursor_require(in, is_number, "a score is not a number");
    return score;
}

static void decode_zset(struct decoding *decoding)
{
    struct zset *zset = &decoding->value.zset;
    struct zset_limits limits = zset_limits_for(decoding->decoder->settings);
    struct elements elements;
    open_elements(decoding, &elements);
    zset_expect(zset, expected_count(&elements), limits);
    while (elements_have_more(&elements)) {
        struct zset_entry entry;
        entry.member = elements_text(&elements, decode_scratch(decoding, SCRATCH_FIRST));
        entry.score = read_score(decoding, &elements);
        if (!decoding->in.problem)
            cursor_require(&decoding->in, zset_add(zset, entry, limits),
                           "a sorted set has a member twice");
    }
}

/* ---- Hashes ---- */

/* A deadline is `origin_ms` plus `stored`, unless that is `none`. */
static int64_t field_deadline_ms(struct cursor *in, uint64_t stored, uint64_t none,
                                 uint64_t origin_ms)
{
    if (stored == none)
        return NO_DEADLINE;
    uint64_t deadline_ms = origin_ms + stored;
    cursor_require(in, deadline_ms <= HASH_DEADLINE_MAX_MS, "a field's deadline is out of range");
    return (int64_t)deadline_ms;
}

static struct hash_field read_field(struct decoding *decoding, struct elements *elements,
                                    uint64_t earliest_ms)
{
    struct cursor *in = &decoding->in;
    enum field_deadlines place = decoding->layout->deadlines;
    struct hash_field field = {.deadline_ms = NO_DEADLINE};
    if (place == DEADLINES_BEFORE || place == DEADLINES_RELATIVE)
        field.deadline_ms = field_deadline_ms(in, cursor_length(in), 0,
                                              place == DEADLINES_RELATIVE ? earliest_ms - 1 : 0);
    field.name = elements_text(elements, decode_scratch(decoding, SCRATCH_FIRST));
    field.value = elements_text(elements, decode_scratch(decoding, SCRATCH_SECOND));
    if (place == DEADLINES_AFTER)
        field.deadline_ms = field_deadline_ms(in, (uint64_t)elements_integer(elements), 0, 0);
    else if (place == DEADLINES_VALKEY)
        field.deadline_ms = field_deadline_ms(in, cursor_little_endian(in, 8), UINT64_MAX, 0);
    return field;
}

static void decode_hash(struct decoding *decoding)
{
    struct cursor *in = &decoding->in;
    struct hash_limits limits = hash_limits_for(decoding->decoder->settings);
    uint64_t earliest_ms = decoding->layout->starts_with_deadline ? cursor_little_endian(in, 8) : 0;
    struct elements elements;
    for (open_elements(decoding, &elements); elements_have_more(&elements);) {
        struct hash_field field = read_field(decoding, &elements, earliest_ms);
        if (in->problem)
            return;
        if (field.deadline_ms < decoding->decoder->expired_before_ms)
            decoding->has_expired_fields = true;
        else
            cursor_require(in, hash_set(&decoding->value.hash, &field, &limits),
                           "a hash has a field twice");
    }
}

/* ---- Records ---- */

/* Returns the string, if that is what the value is. */
static struct bytes decode_value(struct decoding *decoding)
{
    switch (decoding->layout->type) {
    case TYPE_LIST:
        decode_list(decoding);
        break;
    case TYPE_SET:
        decode_set(decoding);
        break;
    case TYPE_ZSET:
        decode_zset(decoding);
        break;
    case TYPE_HASH:
        decode_hash(decoding);
        break;
    case TYPE_STREAM:
        decode_stream(decoding);
        break;
    default:
        return cursor_string(&decoding->in, decode_scratch(decoding, SCRATCH_SEQUENCE));
    }
    return BYTES("");
}

static enum rdb_outcome judge(const struct decoding *decoding, const struct rdb_record *record)
{
    const struct value_class *class = value_classes[decoding->layout->type];
    if (decoding->in.problem)
        return RDB_INVALID;
    if (class->is_empty && class->is_empty(&decoding->value))
        return decoding->has_expired_fields ? RDB_EXPIRED : RDB_EMPTY;
    return record->deadline_ms < decoding->decoder->expired_before_ms ? RDB_EXPIRED : RDB_STORED;
}

static void store(const struct decoding *decoding, const struct rdb_record *record,
                  struct bytes string, struct key *key)
{
    enum value_type type = decoding->layout->type;
    if (type == TYPE_STRING) {
        key_set_string(key, string, record->deadline_ms);
    } else {
        key_set_value(key, type, decoding->value);
        key_set_deadline(key, record->deadline_ms);
        if (value_classes[type]->next_deadline_ms)
            key_note_field_deadlines(key);
    }
    struct usage_clock clock =
        usage_clock_at(decoding->decoder->settings, decoding->decoder->now_ms);
    usage_restore(key->entry, &clock, record->idle_seconds, record->frequency);
}

static enum rdb_outcome report_problem(const struct cursor *in, const struct rdb_record *record,
                                       struct rdb_error *error)
{
    error_set(error, record->offset + (uint64_t)(in->at - record->body.data), "%s", in->problem);
    return RDB_INVALID;
}

enum rdb_outcome decode_record(struct rdb_decoder *decoder, const struct rdb_record *record,
                               bool has_name, struct key *key, struct rdb_error *error)
{
    struct decoding decoding = {decoder, cursor_over(record->body)};
    struct cursor *in = &decoding.in;
    decoding.type = cursor_byte(in);
    decoding.layout = layout_find(decoding.type, record->is_valkey);
    if (!decoding.layout)
        return layout_refuse(decoding.type, in, has_name, record->offset, error)
                   ? RDB_INVALID
                   : report_problem(in, record, error);
    if (has_name)
        cursor_skip_string(in);
    struct bytes string = decode_value(&decoding);
    cursor_require(in, cursor_left(in) == 0, "there are bytes after the value");

    enum rdb_outcome outcome = judge(&decoding, record);
    if (outcome == RDB_STORED)
        store(&decoding, record, string, key);
    else if (decoding.layout->type != TYPE_STRING)
        value_free(decoding.layout->type, &decoding.value);
    return outcome == RDB_INVALID ? report_problem(in, record, error) : outcome;
}

enum rdb_outcome rdb_decode(struct rdb_decoder *decoder, const struct rdb_record *record,
                            struct key *key, struct rdb_error *error)
{
    return decode_record(decoder, record, true, key, error);
}

struct bytes rdb_decode_name(struct rdb_decoder *decoder, const struct rdb_record *record)
{
    struct cursor in = cursor_over(record->body);
    cursor_byte(&in);
    return cursor_string(&in, &decoder->name);
}

void rdb_decoder_free(struct rdb_decoder *decoder)
{
    buffer_free(&decoder->name);
    for (size_t i = 0; i < COUNT_OF(decoder->scratch); i++)
        buffer_free(&decoder->scratch[i]);
}
