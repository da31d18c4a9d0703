#include "zset_packed.h"

#include <math.h>

/* With its sign, a smaller whole number fits in 7 bytes. */
#define WHOLE_SCORE_LIMIT 0x1p55

static struct bytes encode_score(char room[sizeof(double)], double score)
{
    double magnitude = fabs(score);
    if (magnitude >= WHOLE_SCORE_LIMIT || magnitude != (double)(int64_t)magnitude)
        return (struct bytes){memcpy(room, &score, sizeof score), sizeof score};
    size_t size = 0;
    for (uint64_t bits = (uint64_t)magnitude << 1 | (score < 0); bits; bits >>= 8)
        room[size++] = (char)bits;
    return (struct bytes){room, size};
}

static double decode_score(struct bytes encoded)
{
    if (encoded.size == sizeof(double)) {
        double score;
        memcpy(&score, encoded.data, sizeof score);
        return score;
    }
    int64_t bits = 0;
    for (size_t i = encoded.size; i-- > 0;)
        bits = bits << 8 | (unsigned char)encoded.data[i];
    int64_t magnitude = bits >> 1;
    return (double)(bits & 1 ? -magnitude : magnitude);
}

struct zset_entry zset_packed_next(const struct packed *packed, size_t *offset)
{
    struct bytes member = packed_next(packed, offset);
    return (struct zset_entry){member, decode_score(packed_next(packed, offset))};
}

size_t zset_packed_skip(const struct packed *packed, size_t offset, size_t count)
{
    for (size_t i = 0; i < 2 * count; i++)
        packed_next(packed, &offset);
    return offset;
}

bool zset_packed_find(const struct packed *packed, struct zset_slot *slot)
{
    size_t next = 0;
    for (size_t rank = 0, count = zset_packed_count(packed); rank < count; rank++) {
        size_t offset = next;
        struct bytes member = packed_next(packed, &next), score = packed_next(packed, &next);
        if (bytes_equal(member, slot->member)) {
            slot->score = decode_score(score);
            slot->offset = offset;
            slot->rank = rank;
            return true;
        }
    }
    return false;
}

size_t zset_packed_count_below_score(const struct packed *packed, double score, bool or_equal)
{
    size_t rank = 0;
    for (size_t offset = 0; offset < packed_size(packed); rank++) {
        double found = zset_packed_next(packed, &offset).score;
        if (or_equal ? found > score : found >= score)
            break;
    }
    return rank;
}

size_t zset_packed_count_below_member(const struct packed *packed, struct bytes member,
                                      bool or_equal)
{
    size_t rank = 0;
    for (size_t offset = 0; offset < packed_size(packed); rank++)
        if (bytes_compare(zset_packed_next(packed, &offset).member, member) >= (int)or_equal)
            break;
    return rank;
}

bool zset_packed_has_room(const struct packed *packed, struct bytes member)
{
    const struct bytes elements[] = {member, {.size = sizeof(double)}};
    return packed_has_room(packed, elements, COUNT_OF(elements));
}

static bool is_before(struct zset_entry a, struct zset_entry b)
{
    return a.score < b.score || (a.score == b.score && bytes_compare(a.member, b.member) < 0);
}

struct packed *zset_packed_insert(struct packed *packed, struct zset_entry entry)
{
    size_t offset = 0, next = 0;
    while (next < packed_size(packed) && is_before(zset_packed_next(packed, &next), entry))
        offset = next;
    char room[sizeof(double)];
    const struct bytes elements[] = {entry.member, encode_score(room, entry.score)};
    return packed_splice(packed, offset, 0, elements, COUNT_OF(elements));
}

struct packed *zset_packed_remove(struct packed *packed, size_t offset, size_t count)
{
    return packed_splice(packed, offset, 2 * count, NULL, 0);
}
