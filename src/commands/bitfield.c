/* BITFIELD: integers of any width at any bit of a string. */
#include "bitmap.h"
#include "family.h"
#include "skerry/base/number.h"
#include "skerry/types/bitmap.h"

enum action { ACTION_GET, ACTION_SET, ACTION_INCRBY };
enum overflow { OVERFLOW_WRAP, OVERFLOW_SAT, OVERFLOW_FAIL };

struct step {
    enum action action;
    enum overflow overflow;
    bool is_signed;
    unsigned width;
    uint64_t offset;
    int64_t operand;
};

struct program {
    VECTOR(struct step) steps;
    size_t written_size; /* the string that holds every field it writes; 0 if it only reads */
};

/* ---- Parsing ---- */

static bool parse_overflow(struct call *call, struct bytes text, enum overflow *overflow)
{
    if (bytes_is(text, "wrap")) {
        *overflow = OVERFLOW_WRAP;
    } else if (bytes_is(text, "sat")) {
        *overflow = OVERFLOW_SAT;
    } else if (bytes_is(text, "fail")) {
        *overflow = OVERFLOW_FAIL;
    } else {
        reply_error(call->reply, "ERR Invalid OVERFLOW type specified");
        return false;
    }
    return true;
}

static bool parse_type(struct call *call, struct bytes text, struct step *step)
{
    step->is_signed = text.size > 0 && text.data[0] == 'i';
    bool is_unsigned = text.size > 0 && text.data[0] == 'u';
    int64_t width;
    if (!(step->is_signed || is_unsigned) ||
        !number_parse_integer((struct bytes){text.data + 1, text.size - 1}, &width) || width < 1 ||
        width > (is_unsigned ? 63 : 64)) {
        reply_error(call->reply, "ERR Invalid bitfield type. Use something like i16 u8. Note that "
                                 "u64 is not supported but i64 is.");
        return false;
    }
    step->width = (unsigned)width;
    return true;
}

/* Returns how many of the `available` arguments it took, or 0 after replying with an error. */
static size_t parse_step(struct call *call, const struct bytes *args, size_t available,
                         struct step *step)
{
    if (available >= 3 && bytes_is(args[0], "get")) {
        step->action = ACTION_GET;
    } else if (available >= 4 && bytes_is(args[0], "set")) {
        step->action = ACTION_SET;
    } else if (available >= 4 && bytes_is(args[0], "incrby")) {
        step->action = ACTION_INCRBY;
    } else {
        call_syntax_error(call);
        return 0;
    }
    if (!parse_type(call, args[1], step) ||
        !bitmap_parse_offset(call, args[2], step->width, &step->offset))
        return 0;
    if (step->action == ACTION_GET)
        return 3;
    return call_parse_integer(call, args[3], &step->operand) ? 4 : 0;
}

static bool parse_program(struct call *call, struct program *program)
{
    struct step step = {.overflow = OVERFLOW_WRAP};
    for (size_t i = 2; i < call->arg_count;) {
        size_t available = call->arg_count - i;
        if (available >= 2 && bytes_is(call->args[i], "overflow")) {
            if (!parse_overflow(call, call->args[i + 1], &step.overflow))
                return false;
            i += 2;
            continue;
        }
        size_t taken = parse_step(call, call->args + i, available, &step);
        if (taken == 0)
            return false;
        i += taken;
        *VECTOR_PUSH(&program->steps) = step;
        if (step.action != ACTION_GET)
            program->written_size =
                MAX(program->written_size, bitmap_size_for(step.offset + step.width));
    }
    return true;
}

static uint8_t find_key_use(const struct bytes *args, size_t arg_count)
{
    for (size_t i = 2; i < arg_count; i += bytes_is(args[i], "get") ? 3 : 2)
        if (!bytes_is(args[i], "get") && !bytes_is(args[i], "overflow"))
            return KEY_RW | KEY_ACCESS | KEY_UPDATE;
    return KEY_RO | KEY_ACCESS;
}

/* ---- Arithmetic ---- */

/* The number that the field holds when it is given the low bits of `bits`. */
static int64_t wrap(const struct step *step, uint64_t bits)
{
    unsigned spare = 64 - step->width;
    return step->is_signed ? (int64_t)(bits << spare) >> spare : (int64_t)(bits << spare >> spare);
}

/* Works out what a step writes in place of `old`. Returns false if OVERFLOW FAIL forbids it. */
static bool compute(const struct step *step, int64_t old, int64_t *result)
{
    int64_t most = (int64_t)((UINT64_C(1) << (step->width - step->is_signed)) - 1);
    int64_t least = step->is_signed ? -most - 1 : 0;
    int64_t base = step->action == ACTION_INCRBY ? old : 0, sum;
    bool is_outside =
        __builtin_add_overflow(base, step->operand, &sum) || sum < least || sum > most;
    if (!is_outside || step->overflow != OVERFLOW_SAT) {
        *result = wrap(step, (uint64_t)sum);
        return !is_outside || step->overflow == OVERFLOW_WRAP;
    }
    /* Redis's SET takes some negative numbers as too large: all of them for an unsigned field, and
     * those within `most` of INT64_MIN for a signed one. A journal must replay alike on both. */
    bool seems_large =
        step->action == ACTION_SET && (!step->is_signed || step->operand <= INT64_MIN + most);
    *result = step->operand > 0 || seems_large ? most : least;
    return true;
}

/* ---- Running ---- */

/* Replies with one element, and returns whether the string changed. */
static bool run_step(struct call *call, struct key *key, const struct step *step)
{
    struct bytes string = key_string(key);
    int64_t old = wrap(step, bitmap_read_field(string, step->offset, step->width)), result = old;
    if (step->action != ACTION_GET && !compute(step, old, &result)) {
        reply_null(call->reply);
        return false;
    }
    reply_integer(call->reply, step->action == ACTION_SET ? old : result);
    if (result != old)
        bitmap_write_field(key_edit_string(key, string.size), step->offset, step->width,
                           (uint64_t)result);
    return result != old;
}

static void run_program(struct call *call, const struct program *program)
{
    struct key key;
    if (program->written_size > 0 ? !call_open_for_write(call, call->args[1], TYPE_STRING, &key)
                                  : !call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        return;
    /* The string grows even for a write that then fails. */
    bool is_changed = program->written_size > key_string(&key).size;
    if (is_changed)
        key_edit_string(&key, program->written_size);

    reply_array(call->reply, program->steps.count);
    for (size_t i = 0; i < program->steps.count; i++)
        is_changed |= run_step(call, &key, &program->steps.items[i]);
    if (is_changed)
        call_changed(call, &key, EVENT_STRING, "setbit");
}

static void bitfield(struct call *call)
{
    struct program program = {0};
    if (parse_program(call, &program)) {
        if (program.written_size > 0 && !(call->command->row.flags & WRITES))
            reply_error(call->reply, "ERR BITFIELD_RO only supports the GET subcommand");
        else
            run_program(call, &program);
    }
    VECTOR_FREE(&program.steps);
}

// clang-format off
static const struct command commands[] = {
    {"bitfield", bitfield, -2, WRITES | GROWS, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .find_key_use = find_key_use, .since = "3.2.0",
     .syntax = "key [<GET encoding offset | SET encoding offset value | "
               "INCRBY encoding offset increment | OVERFLOW <WRAP | SAT | FAIL>> ...]",
     .summary = "Reads, writes and adds to integers of any width within a string.",
     .difference = "A #offset so large that it overflows is refused instead of wrapping around. "
                   "A string that grows for a write that then fails counts as changed."},
    {"bitfield_ro", bitfield, -2, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.0.0", .syntax = "key [GET encoding offset [GET encoding offset ...]]",
     .summary = "Reads integers of any width within a string."},
    {0},
};
// clang-format on

const struct command_family bitfield_family = {"bitmap", ACL_BITMAP, commands};
