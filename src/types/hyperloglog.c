/*     | "HYLL" | form | unused | cached count | registers ...
 *          4       1       3          8
 *
 * The count is little-endian, and its top bit says that it is stale. The dense form packs the
 * 16,384 registers in six bits each, lowest bits first, so that three bytes hold four:
 *
 *     | 11000000 | 22221111 | 33333322 |
 *
 * The sparse form is in hyperloglog_sparse.h. */
#include "skerry/types/hyperloglog.h"

#include <endian.h>
#include <math.h>

#include "hyperloglog_sparse.h"

enum {
    FORM_OFFSET = 4,
    COUNT_OFFSET = 8,
    STALE_OFFSET = 15,
    STALE_BIT = 0x80,

    INDEX_BITS = 14,
    RANK_BITS = 6,
    RANK_MASK = (1 << RANK_BITS) - 1,
    HASHED_RANK_MAX = 64 - INDEX_BITS + 1,
    DENSE_SIZE = SKETCH_HEADER_SIZE + HYPERLOGLOG_REGISTER_COUNT * RANK_BITS / 8,
};

enum sketch_form { FORM_DENSE, FORM_SPARSE };

static uint64_t load_little_endian(const char *data, size_t size)
{
    uint64_t word = 0;
    memcpy(&word, data, size);
    return le64toh(word);
}

static void store_little_endian(char *data, uint64_t word, size_t size)
{
    word = htole64(word);
    memcpy(data, &word, size);
}

/* ---- Elements ---- */

/* Austin Appleby's MurmurHash64A, under the seed that the format fixes. */
static uint64_t murmur_hash(struct bytes element)
{
    const uint64_t seed = 0xadc83b19, multiplier = 0xc6a4a7935bd1e995;
    const int shift = 47;

    uint64_t hash = seed ^ element.size * multiplier;
    size_t done = 0;
    for (; element.size - done >= sizeof hash; done += sizeof hash) {
        uint64_t word = load_little_endian(element.data + done, sizeof word) * multiplier;
        hash = (hash ^ (word ^ word >> shift) * multiplier) * multiplier;
    }
    if (done < element.size)
        hash = (hash ^ load_little_endian(element.data + done, element.size - done)) * multiplier;
    hash = (hash ^ hash >> shift) * multiplier;
    return hash ^ hash >> shift;
}

struct observation hyperloglog_observe(struct bytes element)
{
    uint64_t hash = murmur_hash(element), rest = hash >> INDEX_BITS;
    return (struct observation){(unsigned)(hash % HYPERLOGLOG_REGISTER_COUNT),
                                rest ? (unsigned)__builtin_ctzll(rest) + 1 : HASHED_RANK_MAX};
}

/* ---- The header ---- */

bool hyperloglog_is_sketch(struct bytes string)
{
    if (string.size < SKETCH_HEADER_SIZE || memcmp(string.data, "HYLL", FORM_OFFSET) != 0)
        return false;
    return hyperloglog_is_dense(string) ? string.size == DENSE_SIZE
                                        : string.data[FORM_OFFSET] == FORM_SPARSE;
}

bool hyperloglog_is_dense(struct bytes sketch)
{
    return sketch.data[FORM_OFFSET] == FORM_DENSE;
}

struct bytes hyperloglog_empty(void)
{
    return BYTES("HYLL\1\0\0\0"
                 "\0\0\0\0\0\0\0\x80"
                 "\x7f\xff");
}

bool hyperloglog_cached_count(struct bytes sketch, int64_t *count)
{
    *count = (int64_t)load_little_endian(sketch.data + COUNT_OFFSET, sizeof *count);
    return *count >= 0;
}

void hyperloglog_cache_count(char *sketch, int64_t count)
{
    store_little_endian(sketch + COUNT_OFFSET, (uint64_t)count, sizeof count);
}

static void mark_stale(char *sketch)
{
    ((unsigned char *)sketch)[STALE_OFFSET] |= STALE_BIT;
}

/* ---- The dense form, a group of four registers at a time ---- */

enum { GROUP_REGISTERS = 4, GROUP_SIZE = 3 };

static size_t group_offset(unsigned index)
{
    return SKETCH_HEADER_SIZE + (size_t)(index / GROUP_REGISTERS) * GROUP_SIZE;
}

static unsigned shift_in_group(unsigned index)
{
    return index % GROUP_REGISTERS * RANK_BITS;
}

static inline uint32_t load_group(const char *sketch, unsigned index)
{
    const unsigned char *group = (const unsigned char *)sketch + group_offset(index);
    return group[0] | (uint32_t)group[1] << 8 | (uint32_t)group[2] << 16;
}

static void store_group(char *sketch, unsigned index, uint32_t group)
{
    store_little_endian(sketch + group_offset(index), group, GROUP_SIZE);
}

bool hyperloglog_dense_has(struct bytes sketch, struct observation observation)
{
    uint32_t group = load_group(sketch.data, observation.index);
    return (group >> shift_in_group(observation.index) & RANK_MASK) >= observation.rank;
}

void hyperloglog_dense_add(char *sketch, struct observation observation)
{
    if (hyperloglog_dense_has((struct bytes){sketch, DENSE_SIZE}, observation))
        return;
    unsigned shift = shift_in_group(observation.index);
    uint32_t others = load_group(sketch, observation.index) & ~((uint32_t)RANK_MASK << shift);
    store_group(sketch, observation.index, others | observation.rank << shift);
    mark_stale(sketch);
}

/* Eight registers at a time, in the bytes of one word. */
static void gather_dense(const char *sketch, struct registers *registers)
{
    const uint64_t ones = 0x0101010101010101, first_ranks = RANK_MASK * (1 + (UINT64_C(1) << 32));
    for (unsigned index = 0; index < HYPERLOGLOG_REGISTER_COUNT; index += 2 * GROUP_REGISTERS) {
        uint64_t groups =
            load_group(sketch, index) | (uint64_t)load_group(sketch, index + GROUP_REGISTERS) << 32;
        uint64_t ranks = (groups & first_ranks) | (groups << 2 & first_ranks << 8) |
                         (groups << 4 & first_ranks << 16) | (groups << 6 & first_ranks << 24);

        /* A byte keeps its borrowed top bit where the new rank is no lower than the old. */
        char *known = (char *)registers->ranks + index;
        uint64_t old = load_little_endian(known, sizeof old);
        uint64_t higher = (((ranks | ones << 7) - old) >> 7 & ones) * 0xff;
        store_little_endian(known, (ranks & higher) | (old & ~higher), sizeof old);
    }
}

/* Keeps the header, apart from the form. */
static void write_dense(struct buffer *sketch, const struct registers *registers)
{
    sketch->size = SKETCH_HEADER_SIZE;
    buffer_reserve(sketch, DENSE_SIZE - SKETCH_HEADER_SIZE);
    sketch->size = DENSE_SIZE;
    char *data = sketch->data;
    data[FORM_OFFSET] = FORM_DENSE;
    for (unsigned index = 0; index < HYPERLOGLOG_REGISTER_COUNT; index += GROUP_REGISTERS) {
        const uint8_t *ranks = registers->ranks + index;
        store_group(data, index,
                    (uint32_t)(ranks[0] | ranks[1] << RANK_BITS | ranks[2] << 2 * RANK_BITS |
                               ranks[3] << 3 * RANK_BITS));
    }
}

/* ---- Either form ---- */

static bool gather_sparse(struct bytes sketch, struct registers *registers)
{
    unsigned index = 0;
    for (size_t offset = SKETCH_HEADER_SIZE; offset < sketch.size;) {
        struct sparse_run run = sparse_read(sketch, offset);
        if (run.size == 0 || run.length > HYPERLOGLOG_REGISTER_COUNT - index)
            return false;
        for (unsigned i = index; run.rank > 0 && i < index + run.length; i++)
            registers->ranks[i] = (uint8_t)MAX(registers->ranks[i], run.rank);
        index += run.length;
        offset += run.size;
    }
    return index == HYPERLOGLOG_REGISTER_COUNT;
}

bool hyperloglog_gather(struct bytes sketch, struct registers *registers)
{
    if (!hyperloglog_is_dense(sketch))
        return gather_sparse(sketch, registers);
    gather_dense(sketch.data, registers);
    return true;
}

/* Rewrites the sketch as the dense form of its union with `registers`. */
static bool merge_densely(struct buffer *sketch, struct registers registers)
{
    if (!hyperloglog_gather(buffer_bytes(sketch), &registers))
        return false;
    write_dense(sketch, &registers);
    return true;
}

bool hyperloglog_make_dense(struct buffer *sketch)
{
    return hyperloglog_is_dense(buffer_bytes(sketch)) ||
           merge_densely(sketch, (struct registers){0});
}

enum hyperloglog_outcome hyperloglog_add(struct buffer *sketch, struct observation observation,
                                         size_t sparse_max_bytes)
{
    enum sparse_outcome outcome = SPARSE_FULL;
    if (!hyperloglog_is_dense(buffer_bytes(sketch)))
        outcome = sparse_raise(sketch, &SPARSE_START, observation, sparse_max_bytes);
    if (outcome == SPARSE_UNCHANGED)
        return HYPERLOGLOG_UNCHANGED;
    if (outcome == SPARSE_CHANGED) {
        mark_stale(sketch->data);
        return HYPERLOGLOG_CHANGED;
    }
    if (outcome == SPARSE_CORRUPT || !hyperloglog_make_dense(sketch))
        return HYPERLOGLOG_CORRUPT;
    if (hyperloglog_dense_has(buffer_bytes(sketch), observation))
        return HYPERLOGLOG_UNCHANGED;
    INVARIANT(sketch->data);
    hyperloglog_dense_add(sketch->data, observation);
    return HYPERLOGLOG_CHANGED;
}

bool hyperloglog_merge(struct buffer *sketch, const struct registers *registers,
                       size_t sparse_max_bytes)
{
    mark_stale(sketch->data);
    if (hyperloglog_is_dense(buffer_bytes(sketch)))
        return merge_densely(sketch, *registers);

    struct sparse_place place = SPARSE_START;
    for (unsigned index = 0; index < HYPERLOGLOG_REGISTER_COUNT; index++) {
        if (registers->ranks[index] == 0)
            continue;
        struct observation observation = {index, registers->ranks[index]};
        enum sparse_outcome outcome = sparse_raise(sketch, &place, observation, sparse_max_bytes);
        if (outcome == SPARSE_CORRUPT)
            return false;
        if (outcome == SPARSE_FULL)
            return merge_densely(sketch, *registers);
    }
    return true;
}

void hyperloglog_describe(struct bytes sketch, struct buffer *text)
{
    const char *separator = "";
    struct sparse_run run;
    for (size_t at = SKETCH_HEADER_SIZE; (run = sparse_read(sketch, at)).size; at += run.size) {
        if (run.rank > 0)
            buffer_printf(text, "%sv:%u,%u", separator, run.rank, run.length);
        else
            buffer_printf(text, "%s%c:%u", separator, run.size == 1 ? 'z' : 'Z', run.length);
        separator = " ";
    }
}

/* ---- The estimate ----
 *
 * Otmar Ertl's improved raw estimator. Its two series, sigma and tau, correct for the registers
 * that are still zero and for those that can go no higher. Each is summed until a term no longer
 * counts. The order of the arithmetic decides the rounding, and so whether Redis agrees. */

static double sigma(double fraction)
{
    if (fraction == 1)
        return INFINITY;
    double sum = fraction, previous = -1, weight = 1;
    while (sum != previous) {
        previous = sum;
        fraction *= fraction;
        sum += fraction * weight;
        weight *= 2;
    }
    return sum;
}

static double tau(double fraction)
{
    if (fraction == 0 || fraction == 1)
        return 0;
    double sum = 1 - fraction, previous = -1, weight = 1;
    while (sum != previous) {
        previous = sum;
        fraction = sqrt(fraction);
        weight /= 2;
        sum -= (1 - fraction) * (1 - fraction) * weight;
    }
    return sum / 3;
}

/* Neighbours often have one rank, so each of four keeps its own tally and waits for no other. */
static void tally_ranks(const struct registers *registers, unsigned totals[RANK_MASK + 1])
{
    unsigned tallies[4][RANK_MASK + 1] = {0};
    for (const uint8_t *ranks = registers->ranks;
         ranks < registers->ranks + HYPERLOGLOG_REGISTER_COUNT; ranks += 4) {
        tallies[0][ranks[0]]++;
        tallies[1][ranks[1]]++;
        tallies[2][ranks[2]]++;
        tallies[3][ranks[3]]++;
    }
    for (size_t rank = 0; rank <= RANK_MASK; rank++)
        totals[rank] = tallies[0][rank] + tallies[1][rank] + tallies[2][rank] + tallies[3][rank];
}

int64_t hyperloglog_estimate(const struct registers *registers)
{
    const double all = HYPERLOGLOG_REGISTER_COUNT, alpha = 0.5 / M_LN2;
    unsigned totals[RANK_MASK + 1];
    tally_ranks(registers, totals);

    double sum = all * tau((all - totals[HASHED_RANK_MAX]) / all);
    for (size_t rank = HASHED_RANK_MAX - 1; rank > 0; rank--)
        sum = (sum + totals[rank]) / 2;
    sum += all * sigma(totals[0] / all);

    /* Only a forged sketch comes near the limit. */
    double estimate = sum > 0 ? alpha * all * all / sum : INFINITY;
    return estimate < 0x1p63 ? llround(estimate) : INT64_MAX;
}
