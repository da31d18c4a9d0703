/* LCS: the longest common subsequence of two strings, a and b.
 *
 * Let L(i, j) be its length for the first i bytes of a and the first j of b. Along a row, L either
 * stays or rises by one, so a cell needs one bit, and one addition works out 64 cells (Crochemore,
 * Iliopoulos, Pinzon and Reid's bit-vector method).
 *
 *               b:  m y t e x t            L        stays
 *        a:  m                        1 1 1 1 1 1   0 1 1 1 1 1
 *            t                        1 1 2 2 2 2   0 1 0 1 1 1
 *            x                        1 1 2 2 3 3   0 1 0 1 0 1
 */
#include "family.h"
#include "skerry/engine/call.h"

enum { WORD_BITS = 64, BYTE_VALUES = 256 };

struct grid {
    struct bytes a, b;
    size_t row_words;
    uint64_t *stays; /* a row for each byte of a; NULL if either string is empty */
    size_t length;
};

/* Gives each distinct byte of `a` a row that marks where `b` has that byte. Only those get one, so
 * that the rows never outgrow the grid. Returns how many words to free. */
static size_t find_occurrences(const struct grid *grid, uint64_t **words,
                               uint64_t *rows[BYTE_VALUES])
{
    size_t word_count = MIN(grid->a.size, BYTE_VALUES) * grid->row_words;
    uint64_t *unused = *words = memory_alloc_zeroed(word_count * sizeof **words);
    for (size_t i = 0; i < grid->a.size; i++) {
        uint64_t **row = &rows[(unsigned char)grid->a.data[i]];
        if (!*row) {
            *row = unused;
            unused += grid->row_words;
        }
    }
    for (size_t j = 0; j < grid->b.size; j++) {
        uint64_t *row = rows[(unsigned char)grid->b.data[j]];
        if (row)
            row[j / WORD_BITS] |= UINT64_C(1) << (j % WORD_BITS);
    }
    return word_count;
}

/* Returns whether the row ends higher than the one above it, which is NULL for the first. */
static bool fill_row(uint64_t *row, const uint64_t *above, const uint64_t *occurs, size_t words)
{
    bool carry = false;
    for (size_t word = 0; word < words; word++) {
        uint64_t stayed = above ? above[word] : UINT64_MAX, sum;
        bool overflows = __builtin_add_overflow(stayed, stayed & occurs[word], &sum);
        carry = __builtin_add_overflow(sum, carry, &sum) || overflows;
        row[word] = sum | (stayed & ~occurs[word]);
    }
    return carry;
}

static struct grid grid_create(struct bytes a, struct bytes b)
{
    struct grid grid = {a, b, .row_words = (b.size + WORD_BITS - 1) / WORD_BITS};
    if (a.size == 0 || b.size == 0)
        return grid;
    uint64_t *words, *occurrences[BYTE_VALUES] = {0};
    size_t word_count = find_occurrences(&grid, &words, occurrences);

    grid.stays = memory_alloc(a.size * grid.row_words * sizeof *grid.stays);
    const uint64_t *above = NULL;
    for (size_t i = 0; i < a.size; i++) {
        uint64_t *row = grid.stays + i * grid.row_words;
        grid.length += fill_row(row, above, occurrences[(unsigned char)a.data[i]], grid.row_words);
        above = row;
    }
    memory_free(words, word_count * sizeof *words);
    return grid;
}

static void grid_free(struct grid *grid)
{
    memory_free(grid->stays, grid->a.size * grid->row_words * sizeof *grid->stays);
}

/* Bytes of the subsequence that are next to each other in both strings. */
struct match {
    size_t a_start, b_start, size;
};

/* Moves to the match before this one. Start from an empty match at the ends of the strings. Where
 * several subsequences are longest, this takes the one that Redis does. */
static bool previous_match(const struct grid *grid, struct match *match)
{
    const char *a = grid->a.data, *b = grid->b.data;
    size_t i = match->a_start, j = match->b_start;
    while (i > 0 && j > 0 && a[i - 1] != b[j - 1]) {
        uint64_t word = grid->stays[(i - 1) * grid->row_words + (j - 1) / WORD_BITS];
        if (word >> ((j - 1) % WORD_BITS) & 1)
            j--;
        else
            i--;
    }
    size_t size = 0;
    for (; i > 0 && j > 0 && a[i - 1] == b[j - 1]; i--, j--)
        size++;
    *match = (struct match){i, j, size};
    return size > 0;
}

struct options {
    bool wants_length, wants_indexes, wants_match_sizes;
    int64_t least_match_size;
};

static bool parse_options(struct call *call, struct options *options)
{
    for (size_t i = 3; i < call->arg_count; i++) {
        struct bytes option = call->args[i];
        if (bytes_is(option, "len")) {
            options->wants_length = true;
        } else if (bytes_is(option, "idx")) {
            options->wants_indexes = true;
        } else if (bytes_is(option, "withmatchlen")) {
            options->wants_match_sizes = true;
        } else if (bytes_is(option, "minmatchlen") && i + 1 < call->arg_count) {
            if (!call_parse_integer(call, call->args[++i], &options->least_match_size))
                return false;
        } else {
            call_syntax_error(call);
            return false;
        }
    }
    if (options->wants_length && options->wants_indexes) {
        reply_error(call->reply,
                    "ERR If you want both the length and indexes, please just use IDX.");
        return false;
    }
    return true;
}

static void reply_subsequence(struct reply *reply, const struct grid *grid)
{
    struct blob *subsequence = blob_create(grid->length);
    size_t unfilled = subsequence->size = grid->length;
    for (struct match match = {grid->a.size, grid->b.size}; previous_match(grid, &match);) {
        unfilled -= match.size;
        memcpy(subsequence->data + unfilled, grid->a.data + match.a_start, match.size);
    }
    reply_blob(reply, subsequence);
    blob_release(subsequence);
}

static void reply_bounds(struct reply *reply, size_t start, size_t size)
{
    reply_array(reply, 2);
    reply_integer(reply, (int64_t)start);
    reply_integer(reply, (int64_t)(start + size - 1));
}

static void reply_matches(struct reply *reply, const struct grid *grid,
                          const struct options *options)
{
    reply_map(reply, 2);
    reply_bulk_text(reply, "matches");
    size_t mark = reply_mark(reply), count = 0;
    for (struct match match = {grid->a.size, grid->b.size}; previous_match(grid, &match);) {
        if ((int64_t)match.size < options->least_match_size)
            continue;
        reply_array(reply, options->wants_match_sizes ? 3 : 2);
        reply_bounds(reply, match.a_start, match.size);
        reply_bounds(reply, match.b_start, match.size);
        if (options->wants_match_sizes)
            reply_integer(reply, (int64_t)match.size);
        count++;
    }
    reply_array_at(reply, mark, count);
    reply_bulk_text(reply, "len");
    reply_integer(reply, (int64_t)grid->length);
}

static bool read_string(struct call *call, struct bytes name, struct bytes *string)
{
    struct key key;
    call_open_for_read(call, name, TYPE_ANY, &key);
    if (key_exists(&key) && key_type(&key) != TYPE_STRING) {
        reply_error(call->reply, "ERR The specified keys must contain string values");
        return false;
    }
    *string = key_string(&key);
    return true;
}

/* Redis's limit, which reckons with four bytes for a cell. Here it mostly bounds the time. */
static bool check_size(struct call *call, struct bytes a, struct bytes b)
{
    size_t cells;
    if (!__builtin_mul_overflow(a.size + 1, b.size + 1, &cells) &&
        cells <= (size_t)call->settings->max_bulk_bytes / sizeof(uint32_t))
        return true;
    reply_error(call->reply,
                "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len");
    return false;
}

static void lcs(struct call *call)
{
    struct bytes a, b;
    struct options options = {0};
    if (!read_string(call, call->args[1], &a) || !read_string(call, call->args[2], &b) ||
        !parse_options(call, &options) || !check_size(call, a, b))
        return;
    struct grid grid = grid_create(a, b);
    if (options.wants_indexes)
        reply_matches(call->reply, &grid, &options);
    else if (options.wants_length)
        reply_integer(call->reply, (int64_t)grid.length);
    else
        reply_subsequence(call->reply, &grid);
    grid_free(&grid);
}

// clang-format off
static const struct command commands[] = {
    {"lcs", lcs, -3, READS, {KEYS_BETWEEN(1, 2, 1, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0",
     .syntax = "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
     .summary = "Finds the longest sequence of bytes that two strings have in the same order."},
    {0},
};
// clang-format on

const struct command_family lcs_family = {"string", ACL_STRING, commands};
