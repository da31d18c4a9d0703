/* A file is a run of items. Each is read whole or not at all: one that the input cuts short is read
 * again from its start next time. Only a record can be long, so only a record has a bookmark. */
#include "skerry/rdb/splitter.h"

#include "digest.h"
#include "layout.h"
#include "skerry/base/memory.h"

/* A place in a record and in its shape. */
struct bookmark {
    const char *step; /* NULL between records */
    size_t offset;
    unsigned depth;
    struct loop {
        const char *first_step;
        uint64_t rounds_left;
    } loops[SHAPE_MAX_DEPTH];
};

struct rdb_splitter {
    struct rdb_visitor visitor;
    struct rdb_digest *digest; /* NULL if nothing is verified */
    unsigned version;
    uint64_t offset;        /* of the input, in the file */
    struct rdb_record next; /* what is known of the next record */
    struct bookmark bookmark;
    struct buffer name, value;
};

/* One call of rdb_split. */
struct pass {
    struct rdb_splitter *splitter;
    struct cursor in;
    const char *start;
    const char *item;     /* the start of the one being read */
    const char *digested; /* the end of what the digest has seen */
    struct rdb_error *error;
    bool is_refused; /* `error` is filled in */
    bool is_done;
};

static bool starts_with(struct bytes bytes, struct bytes prefix)
{
    return bytes.size >= prefix.size && memcmp(bytes.data, prefix.data, prefix.size) == 0;
}

bool rdb_has_magic(struct bytes start)
{
    return starts_with(start, BYTES("REDIS")) || starts_with(start, BYTES("VALKEY"));
}

static void forget_record(struct rdb_record *next)
{
    next->deadline_ms = NO_DEADLINE;
    next->idle_seconds = 0;
    next->frequency = -1;
}

struct rdb_splitter *rdb_splitter_create(struct rdb_visitor visitor, bool verifies)
{
    struct rdb_splitter *splitter = memory_alloc(sizeof *splitter);
    *splitter = (struct rdb_splitter){visitor, verifies ? rdb_digest_create(true) : NULL};
    forget_record(&splitter->next);
    return splitter;
}

void rdb_splitter_destroy(struct rdb_splitter *splitter)
{
    if (!splitter)
        return;
    rdb_digest_destroy(splitter->digest);
    buffer_free(&splitter->name);
    buffer_free(&splitter->value);
    memory_free(splitter, sizeof *splitter);
}

static uint64_t offset_of(const struct pass *pass, const char *place)
{
    return pass->splitter->offset + (uint64_t)(place - pass->start);
}

static void digest_up_to(struct pass *pass, const char *end)
{
    if (pass->splitter->digest && end > pass->digested) {
        rdb_digest_add(pass->splitter->digest,
                       (struct bytes){pass->digested, (size_t)(end - pass->digested)});
        pass->digested = end;
    }
}

/* For a problem with an item as a whole. */
static void fail_item(struct pass *pass, const char *problem)
{
    pass->in.at = pass->item;
    cursor_fail(&pass->in, problem);
}

/* ---- Records ---- */

static const char *end_of_loop(const char *step)
{
    for (int depth = 0;; step++) {
        depth += (*step == SHAPE_REPEAT) - (*step == SHAPE_AGAIN);
        if (depth == 0)
            return step;
    }
}

/* Leaves the bookmark's step alone after a problem. */
static ALWAYS_INLINE void take_step(struct cursor *in, struct bookmark *bookmark)
{
    const char *step = bookmark->step;
    uint64_t count;
    switch (*step) {
    case SHAPE_STRING:
        cursor_skip_string(in);
        break;
    case SHAPE_LENGTH:
        cursor_length(in);
        break;
    case SHAPE_SCORE_TEXT:
        cursor_score_text(in);
        break;
    case SHAPE_WORD:
        cursor_bytes(in, 8);
        break;
    case SHAPE_REPEAT:
        count = cursor_length(in);
        if (count == 0 || in->problem)
            step = end_of_loop(step);
        else
            bookmark->loops[bookmark->depth++] = (struct loop){step + 1, count};
        break;
    default:
        if (--bookmark->loops[bookmark->depth - 1].rounds_left > 0)
            step = bookmark->loops[bookmark->depth - 1].first_step - 1;
        else
            bookmark->depth--;
    }
    if (!in->problem)
        bookmark->step = step + 1;
}

/* Moves to the end of the record, from where the last call got to. */
static bool find_end(struct pass *pass, const struct layout *layout)
{
    struct cursor *in = &pass->in;
    struct bookmark *bookmark = &pass->splitter->bookmark;
    if (bookmark->step) {
        cursor_bytes(in, bookmark->offset - 1);
    } else {
        cursor_skip_string(in);
        bookmark->step = in->problem ? NULL : layout->shape;
    }
    while (!in->problem && *bookmark->step) {
        bookmark->offset = (size_t)(in->at - pass->item);
        take_step(in, bookmark);
    }
    if (!in->problem)
        bookmark->step = NULL;
    return !in->problem;
}

static void read_record(struct pass *pass, unsigned type_byte)
{
    struct rdb_splitter *splitter = pass->splitter;
    struct rdb_record *record = &splitter->next;
    const struct layout *layout = layout_find(type_byte, record->is_valkey);
    if (!layout) {
        pass->is_refused =
            layout_refuse(type_byte, &pass->in, true, offset_of(pass, pass->item), pass->error);
        return;
    }
    struct cursor at_name = pass->in;
    if (!find_end(pass, layout))
        return;
    struct bytes name = cursor_string(&at_name, &splitter->name);
    if (!cursor_require(&at_name, name.size <= UINT32_MAX, "a key's name is longer than 4 GiB")) {
        fail_item(pass, at_name.problem);
        return;
    }
    record->body = (struct bytes){pass->item, (size_t)(pass->in.at - pass->item)};
    record->offset = offset_of(pass, pass->item);
    if (splitter->visitor.record)
        splitter->visitor.record(splitter->visitor.context, record, name);
    forget_record(record);
}

/* ---- Other items ---- */

static void read_magic(struct pass *pass)
{
    struct bytes magic = cursor_bytes(&pass->in, RDB_MAGIC_BYTES);
    if (pass->in.problem)
        return;
    bool is_valkey = magic.data[0] == 'V';
    size_t digit_count = is_valkey ? 3 : 4;
    struct bytes digits = {magic.data + magic.size - digit_count, digit_count};
    uint64_t version;
    if (!rdb_has_magic(magic) || !number_parse_unsigned(digits, &version) || version == 0) {
        fail_item(pass, "this is not an RDB file");
        return;
    }
    pass->splitter->version = (unsigned)version;
    pass->splitter->next.is_valkey = is_valkey;
}

static void read_auxiliary(struct pass *pass)
{
    struct rdb_splitter *splitter = pass->splitter;
    struct bytes name = cursor_string(&pass->in, &splitter->name);
    struct bytes value = cursor_string(&pass->in, &splitter->value);
    if (pass->in.problem)
        return;
    if (splitter->digest && bytes_equal(name, RDB_SHA256_FIELD)) {
        char text[DIGEST_SHA256_TEXT_BYTES];
        digest_up_to(pass, pass->item);
        if (!bytes_equal(value, digest_sha256(splitter->digest, text))) {
            fail_item(pass, "the SHA-256 does not match the bytes before it");
            return;
        }
    }
    if (splitter->visitor.auxiliary)
        splitter->visitor.auxiliary(splitter->visitor.context, name, value);
}

static void read_function(struct pass *pass)
{
    struct rdb_splitter *splitter = pass->splitter;
    struct bytes source = cursor_string(&pass->in, &splitter->value);
    if (!pass->in.problem && splitter->visitor.function)
        splitter->visitor.function(splitter->visitor.context, source);
}

static void read_end(struct pass *pass)
{
    struct rdb_splitter *splitter = pass->splitter;
    const char *covered_end = pass->in.at;
    uint64_t crc = splitter->version >= RDB_VERSION_CHECKSUM
                       ? cursor_little_endian(&pass->in, RDB_CRC_BYTES)
                       : 0;
    /* A writer that computes no CRC leaves zero. */
    if (crc != 0 && splitter->digest) {
        digest_up_to(pass, covered_end);
        if (crc != digest_crc(splitter->digest))
            fail_item(pass, "the CRC-64 does not match the bytes before it");
    }
    pass->is_done = !pass->in.problem;
}

/* What these items note after a problem does no harm: they are read again before it is used. */
static void read_item(struct pass *pass)
{
    struct cursor *in = &pass->in;
    struct rdb_record *next = &pass->splitter->next;
    unsigned first_byte = cursor_byte(in);
    uint64_t number;
    if (in->problem)
        return;
    switch (first_byte) {
    case RDB_DEADLINE_MS:
        next->deadline_ms = cursor_signed(in, 8);
        next->deadline_ms -= next->deadline_ms == NO_DEADLINE;
        break;
    case RDB_DEADLINE_SECONDS:
        next->deadline_ms = cursor_signed(in, 4) * 1000;
        break;
    case RDB_IDLE:
        number = cursor_length(in);
        next->idle_seconds = (uint32_t)MIN(number, UINT32_MAX);
        break;
    case RDB_FREQUENCY:
        next->frequency = (int16_t)cursor_byte(in);
        break;
    case RDB_SELECT:
        number = cursor_length(in);
        cursor_require(in, number <= UINT32_MAX, "a database's number is out of range");
        next->database = (uint32_t)number;
        break;
    case RDB_SLOT_SIZES:
    case RDB_SIZE_HINT:
        for (int left = first_byte == RDB_SLOT_SIZES ? 3 : 2; left > 0; left--)
            cursor_length(in);
        break;
    case RDB_AUXILIARY:
        read_auxiliary(pass);
        break;
    case RDB_FUNCTION:
        read_function(pass);
        break;
    case RDB_END:
        read_end(pass);
        break;
    default:
        read_record(pass, first_byte);
    }
}

enum rdb_progress rdb_split(struct rdb_splitter *splitter, struct bytes input, bool is_last,
                            size_t *used, struct rdb_error *error)
{
    if (input.size == 0)
        input = BYTES("");
    struct pass pass = {splitter, cursor_over(input), input.data, input.data, input.data, error};
    while (!pass.is_done) {
        if (splitter->version == 0)
            read_magic(&pass);
        else
            read_item(&pass);
        if (pass.in.problem || pass.is_refused)
            break;
        pass.item = pass.in.at;
    }
    *used = (size_t)(pass.item - input.data);
    if (pass.is_done || pass.is_refused)
        return pass.is_done ? RDB_DONE : RDB_FAILED;
    if (pass.in.problem != cursor_too_short || is_last) {
        /* A damaged length shows only when the input runs out, so that blames the whole item. */
        const char *place = pass.in.problem == cursor_too_short ? pass.item : pass.in.at;
        error_set(error, offset_of(&pass, place), "%s", pass.in.problem);
        return RDB_FAILED;
    }
    digest_up_to(&pass, pass.item);
    splitter->offset += *used;
    return RDB_NEEDS_MORE;
}
