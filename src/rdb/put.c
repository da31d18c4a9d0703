#include "put.h"

#include <lzf.h>

#include "skerry/base/number.h"

enum {
    INTEGER_32_TEXT_MAX = 11,
    COMPRESSED_MIN_BYTES = 21,
    /* The prefix and two lengths. */
    LZF_HEADER_MAX = 11,
    /* How far back a match can be. */
    LZF_REACH = 8192,
    PROBE_WINDOWS = 4,
    PROBE_SAMPLES = 4,
};

static bool put_as_integer(struct buffer *out, struct bytes string)
{
    int64_t value;
    if (!number_parse_integer(string, &value) || value != (int32_t)value)
        return false;
    unsigned width = value == (int8_t)value ? 0 : value == (int16_t)value ? 1 : 2;
    put_byte(out, RDB_INTEGER_8 + width);
    put_little_endian(out, (uint64_t)value, (size_t)1 << width);
    return true;
}

/* ---- Compression ----
 *
 * LZF gains only where bytes repeat, and takes as long to fail as to succeed. So a probe first
 * picks a few four-byte samples and looks for each elsewhere, sixteen places at a time. If LZF
 * would save a third, a sample is found again about half the time; in random data, almost never. */

typedef int32_t lanes __attribute__((vector_size(16)));

static bool has_repeats(const char *window, size_t size)
{
    size_t places = (size - (sizeof(int32_t) - 1)) / sizeof(lanes) * sizeof(lanes);
    int32_t samples[PROBE_SAMPLES];
    for (size_t i = 0; i < PROBE_SAMPLES; i++)
        memcpy(&samples[i], window + places * (2 * i + 1) / PROBE_SAMPLES / 2, sizeof *samples);

    lanes found = {0};
    for (size_t at = 0; at < places; at += sizeof(lanes)) {
#pragma GCC unroll 4
        for (size_t shift = 0; shift < sizeof(int32_t); shift++) {
            lanes words;
            memcpy(&words, window + at + shift, sizeof words);
            found -= ((words == samples[0]) + (words == samples[1])) +
                     ((words == samples[2]) + (words == samples[3]));
        }
    }
    /* Each sample finds itself. */
    return found[0] + found[1] + found[2] + found[3] > PROBE_SAMPLES;
}

static bool looks_compressible(struct bytes string)
{
    size_t window_count = MIN((string.size + LZF_REACH - 1) / LZF_REACH, (size_t)PROBE_WINDOWS);
    size_t stride = string.size / window_count;
    for (size_t i = 0; i < window_count; i++)
        if (has_repeats(string.data + i * stride, MIN(stride, (size_t)LZF_REACH)))
            return true;
    return false;
}

static bool put_compressed(struct buffer *out, struct bytes string)
{
    if (string.size < COMPRESSED_MIN_BYTES || string.size > UINT32_MAX ||
        !looks_compressible(string))
        return false;
    /* The header's size depends on the result, so the result is made further on and moved back. */
    char *result = buffer_reserve(out, LZF_HEADER_MAX + string.size) + LZF_HEADER_MAX;
    unsigned size =
        lzf_compress(string.data, (unsigned)string.size, result, (unsigned)string.size - 4);
    if (size == 0)
        return false;
    put_byte(out, RDB_LZF);
    put_length(out, size);
    put_length(out, string.size);
    memmove(out->data + out->size, result, size);
    out->size += size;
    return true;
}

void put_string(struct buffer *out, struct bytes string, bool may_compress)
{
    bool is_written = string.size <= INTEGER_32_TEXT_MAX
                          ? put_as_integer(out, string)
                          : may_compress && put_compressed(out, string);
    if (!is_written)
        put_verbatim(out, string);
}
