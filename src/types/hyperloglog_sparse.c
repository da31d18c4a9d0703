#include "hyperloglog_sparse.h"

enum {
    RANK_MAX = 32,
    RANKED_LENGTH_MAX = 4,
    SHORT_ZEROS_MAX = 64,
    /* A run that is split becomes at most two long runs of zeros around the raised register. */
    SPLIT_SIZE_MAX = 5,
    /* After a change Redis takes this many steps, each joining two runs or passing one. */
    JOIN_STEPS = 5,
};

/* Returns the size of the code, which is 0 for an empty run. */
static size_t encode(char *code, unsigned rank, unsigned length)
{
    if (length == 0)
        return 0;
    if (rank > 0 || length <= SHORT_ZEROS_MAX) {
        code[0] = (char)((rank ? 0x80 | (rank - 1) << 2 : 0) | (length - 1));
        return 1;
    }
    code[0] = (char)(0x40 | (length - 1) >> 8);
    code[1] = (char)((length - 1) & 0xff);
    return 2;
}

static void splice(struct buffer *sketch, size_t offset, size_t old_size, struct bytes codes)
{
    buffer_reserve(sketch, codes.size);
    char *at = sketch->data + offset;
    memmove(at + codes.size, at + old_size, sketch->size - offset - old_size);
    memcpy(at, codes.data, codes.size);
    sketch->size = sketch->size - old_size + codes.size;
}

static void join_runs(struct buffer *sketch, size_t offset)
{
    for (int step = 0; step < JOIN_STEPS; step++) {
        struct sparse_run run = sparse_read(buffer_bytes(sketch), offset);
        struct sparse_run next = sparse_read(buffer_bytes(sketch), offset + run.size);
        unsigned length = run.length + next.length;
        if (run.rank > 0 && run.rank == next.rank && length <= RANKED_LENGTH_MAX) {
            char code[2];
            splice(sketch, offset, 2, (struct bytes){code, encode(code, run.rank, length)});
        } else {
            offset += run.size;
        }
    }
}

/* Finds the run that holds `index`, and moves `before` to the run before it, if there is one. */
static bool locate(struct bytes sketch, unsigned index, struct sparse_place *before,
                   struct sparse_place *found)
{
    struct sparse_place place = *before;
    if (index < place.index + sparse_read(sketch, place.offset).length)
        place = SPARSE_START;
    for (struct sparse_place previous = place;;) {
        struct sparse_run run = sparse_read(sketch, place.offset);
        if (run.size == 0)
            return false;
        if (index < place.index + run.length) {
            *before = previous;
            *found = place;
            return true;
        }
        previous = place;
        place = (struct sparse_place){place.offset + run.size, place.index + run.length};
    }
}

enum sparse_outcome sparse_raise(struct buffer *sketch, struct sparse_place *place,
                                 struct observation observation, size_t max_bytes)
{
    if (observation.rank > RANK_MAX)
        return SPARSE_FULL;
    struct sparse_place found;
    if (!locate(buffer_bytes(sketch), observation.index, place, &found))
        return SPARSE_CORRUPT;
    struct sparse_run run = sparse_read(buffer_bytes(sketch), found.offset);
    if (run.rank >= observation.rank)
        return SPARSE_UNCHANGED;

    char codes[SPLIT_SIZE_MAX];
    unsigned leading = observation.index - found.index;
    size_t size = encode(codes, run.rank, leading);
    size += encode(codes + size, observation.rank, 1);
    size += encode(codes + size, run.rank, run.length - leading - 1);
    if (size > run.size && sketch->size + size - run.size > max_bytes)
        return SPARSE_FULL;

    splice(sketch, found.offset, run.size, (struct bytes){codes, size});
    join_runs(sketch, place->offset);
    return SPARSE_CHANGED;
}
