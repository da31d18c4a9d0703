/* One cache line of the hash table. Use it through table.h. */
#pragma once

#include <stdint.h>
#include <string.h>

#include "skerry/base/compiler.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

enum { BUCKET_SLOTS = 8, BUCKET_POINTER_BYTES = 6, BUCKET_EMPTY_TAG = 0 };

struct bucket {
    uint8_t tags[BUCKET_SLOTS];
    uint64_t due : 48;      /* nothing here is due before this time in ms; 0 for never */
    uint64_t overflow : 16; /* items that passed this bucket because it was full */
    /* Linux gives a process addresses above 48 bits only if it asks for them. */
    uint8_t items[BUCKET_SLOTS][BUCKET_POINTER_BYTES];
};

_Static_assert(sizeof(struct bucket) == CACHE_LINE, "a bucket is one cache line");
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && sizeof(void *) == 8,
               "pointers are cut to their first six bytes");

/* One bit for each slot, lowest first. `slots &= slots - 1` drops the first. */
typedef uint64_t slot_set;

static inline uint8_t bucket_tag(uint64_t hash)
{
    return (uint8_t)hash == BUCKET_EMPTY_TAG ? 1 : (uint8_t)hash;
}

/* Sets the top bit of each byte of `tags` that equals `tag`. */
static inline uint64_t bucket_match_portable(const uint8_t *tags, uint8_t tag)
{
    const uint64_t low_bits = 0x7f7f7f7f7f7f7f7f;
    uint64_t word;
    memcpy(&word, tags, sizeof word);
    word ^= UINT64_C(0x0101010101010101) * tag;
    return ~(((word & low_bits) + low_bits) | word | low_bits);
}

static inline slot_set bucket_match(const struct bucket *bucket, uint8_t tag)
{
#if defined(__SSE2__)
    __m128i tags = _mm_loadl_epi64((const __m128i *)bucket->tags);
    return (uint8_t)_mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8((char)tag)));
#elif defined(__ARM_NEON)
    uint8x8_t equal = vceq_u8(vld1_u8(bucket->tags), vdup_n_u8(tag));
    return vget_lane_u64(vreinterpret_u64_u8(equal), 0) & 0x8080808080808080;
#else
    return bucket_match_portable(bucket->tags, tag);
#endif
}

static inline unsigned slot_first(slot_set slots)
{
#if defined(__SSE2__)
    return (unsigned)__builtin_ctzll(slots);
#else
    return (unsigned)__builtin_ctzll(slots) / 8;
#endif
}

static inline void *bucket_item(const struct bucket *bucket, unsigned slot)
{
    /* One load that ends with the pointer; the two bytes before it are shifted out. */
    uint64_t word;
    size_t offset = offsetof(struct bucket, items) + (size_t)slot * BUCKET_POINTER_BYTES - 2;
    memcpy(&word, (const char *)bucket + offset, sizeof word);
    return (void *)(uintptr_t)(word >> 16);
}

static inline void bucket_set_item(struct bucket *bucket, unsigned slot, const void *item)
{
    uint64_t word = (uintptr_t)item;
    INVARIANT(word >> 48 == 0);
    memcpy(bucket->items[slot], &word, BUCKET_POINTER_BYTES);
}
