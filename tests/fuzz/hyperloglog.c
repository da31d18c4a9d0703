/* Any string through every operation of the PF commands. A sound sketch must end with the registers
 * that a plain array does, and a corrupt one must do no harm. */
#include "skerry/types/hyperloglog.h"

#include <stdlib.h>

#include "harness.h"

enum operation { COUNT, ADD, MERGE, MAKE_DENSE };

enum {
    OPERATION_BITS = 3,
    TIGHT_LIMIT = 1 << 2,
    DENSE = 7 << 3, /* with all of these, the input is repeated to fill a dense sketch */
    RUNS = 1 << 6,  /* else with this, the input is the first runs of a sparse sketch */
    HEADER_BYTES = 16,
    OBSERVATION_COUNT = 6,
    MOST_RANK = 51,
};

static struct buffer dense_empty;

/* The limit is either far away or one that the next few changes may pass. */
static size_t sparse_limit(unsigned mode, struct bytes sketch)
{
    return mode & TIGHT_LIMIT ? sketch.size + 2 : SIZE_MAX;
}

/* Near the ends, where the runs that the input spells out are. */
static struct observation draw_observation(void)
{
    unsigned distance = (unsigned)random_below(random_below(2) ? 8 : 200);
    unsigned rank = 1 + (unsigned)random_below(random_below(16) ? 3 : MOST_RANK);
    return (struct observation){
        random_below(4) ? distance : HYPERLOGLOG_REGISTER_COUNT - 1 - distance, rank};
}

static void raise_register(struct registers *registers, struct observation observation)
{
    uint8_t *rank = &registers->ranks[observation.index];
    *rank = (uint8_t)MAX(*rank, observation.rank);
}

static void count(struct buffer *sketch, const struct registers *model)
{
    int64_t cached, estimate = model ? hyperloglog_estimate(model) : 0;
    REQUIRE(estimate >= 0, "The estimate is negative");
    hyperloglog_cached_count(buffer_bytes(sketch), &cached);
    hyperloglog_cache_count(sketch->data, estimate);
    REQUIRE(hyperloglog_cached_count(buffer_bytes(sketch), &cached) && cached == estimate,
            "The count is not remembered");
}

/* For the rest, `model` is NULL if the sketch is corrupt. They return false if they notice. */

static bool add(struct buffer *sketch, struct registers *model, size_t limit)
{
    for (int i = 0; i < OBSERVATION_COUNT; i++) {
        struct observation observation = draw_observation();
        bool is_known = model && model->ranks[observation.index] >= observation.rank;
        if (hyperloglog_is_dense(buffer_bytes(sketch)))
            REQUIRE(!model || hyperloglog_dense_has(buffer_bytes(sketch), observation) == is_known,
                    "A dense register is misread");
        enum hyperloglog_outcome outcome = hyperloglog_add(sketch, observation, limit);
        if (outcome == HYPERLOGLOG_CORRUPT)
            return false;
        REQUIRE(!model || is_known == (outcome == HYPERLOGLOG_UNCHANGED), "A change is misjudged");
        if (model)
            raise_register(model, observation);
    }
    return true;
}

static bool merge(struct buffer *sketch, struct registers *model, size_t limit)
{
    struct registers other = {0};
    for (int i = 0; i < OBSERVATION_COUNT; i++) {
        struct observation observation = draw_observation();
        raise_register(&other, observation);
        if (model)
            raise_register(model, observation);
    }
    return hyperloglog_merge(sketch, &other, limit);
}

static bool operate(unsigned mode, struct buffer *sketch, struct registers *model)
{
    size_t limit = sparse_limit(mode, buffer_bytes(sketch));
    switch ((enum operation)(mode & OPERATION_BITS)) {
    case COUNT:
        count(sketch, model);
        return true;
    case ADD:
        return add(sketch, model, limit);
    case MERGE:
        return merge(sketch, model, limit);
    default:
        return hyperloglog_make_dense(sketch);
    }
}

static void check_sketch(unsigned mode, struct bytes string)
{
    struct registers model = {0}, after = {0};
    bool is_sound = hyperloglog_gather(string, &model);
    struct buffer sketch = {0};
    if (!hyperloglog_is_dense(string))
        hyperloglog_describe(string, &sketch);
    buffer_free(&sketch);

    buffer_append(&sketch, string);
    bool has_succeeded = operate(mode, &sketch, is_sound ? &model : NULL);
    REQUIRE(!has_succeeded || hyperloglog_is_sketch(buffer_bytes(&sketch)), "It is no sketch now");
    if (is_sound) {
        REQUIRE(has_succeeded && hyperloglog_gather(buffer_bytes(&sketch), &after),
                "A sound sketch has become corrupt");
        REQUIRE(memcmp(&after, &model, sizeof model) == 0, "The registers are wrong");
    }
    buffer_free(&sketch);
}

/* Random runs would hardly ever cover each register once, so a run of zeros makes up the rest. */
static struct bytes complete_runs(struct bytes runs, struct buffer *sketch)
{
    enum { RANKED = 0x80, LONG_ZEROS = 0x40 };
    buffer_append(sketch, (struct bytes){hyperloglog_empty().data, HEADER_BYTES});
    unsigned left = HYPERLOGLOG_REGISTER_COUNT;
    for (size_t i = 0; i < runs.size && left > LONG_ZEROS; i++) {
        unsigned code = (unsigned char)runs.data[i];
        code = code & RANKED ? code : code % LONG_ZEROS;
        buffer_append_byte(sketch, (char)code);
        left -= 1 + (code & RANKED ? code & 3 : code);
    }
    buffer_append_byte(sketch, (char)(LONG_ZEROS | (left - 1) >> 8));
    buffer_append_byte(sketch, (char)(left - 1));
    return buffer_bytes(sketch);
}

static void run(unsigned mode, struct bytes input)
{
    random_seed(mode + (input.size << 8));
    char *dense = NULL;
    struct buffer sparse = {0};
    if ((mode & DENSE) == DENSE && input.size > 0) {
        dense = copy_exactly(buffer_bytes(&dense_empty));
        for (size_t at = HEADER_BYTES; at < dense_empty.size; at += input.size)
            memcpy(dense + at, input.data, MIN(input.size, dense_empty.size - at));
        input = (struct bytes){dense, dense_empty.size};
    } else if (mode & RUNS) {
        input = complete_runs(input, &sparse);
    }
    if (hyperloglog_is_sketch(input))
        check_sketch(mode, input);
    free(dense);
    buffer_free(&sparse);
}

static void add_seeds(void)
{
    struct buffer sketch = {0};
    buffer_append(&sketch, hyperloglog_empty());
    for (unsigned mode = 0; mode < 2 * TIGHT_LIMIT; mode++) {
        seed_add(mode, buffer_bytes(&sketch));
        seed_add(mode | RUNS, BYTES("\x83\x81\2\x86"));
        seed_add(mode | DENSE, BYTES("\x41\x20\0"));
        struct observation observation = {mode * mode, 1 + mode / 3};
        INVARIANT(hyperloglog_add(&sketch, observation, SIZE_MAX) == HYPERLOGLOG_CHANGED);
    }
    buffer_free(&sketch);
}

static void prepare(void)
{
    buffer_append(&dense_empty, hyperloglog_empty());
    INVARIANT(hyperloglog_make_dense(&dense_empty));
}

const struct target hyperloglog_target = {"hyperloglog", run, add_seeds, prepare};
