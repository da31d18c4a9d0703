/* The ID of a stream entry: a time in milliseconds, and a number within that millisecond. */
#pragma once

#include "skerry/base/number.h"

struct stream_id {
    uint64_t ms;
    uint64_t sequence;
};

#define STREAM_ID_MIN ((struct stream_id){0, 0})
#define STREAM_ID_MAX ((struct stream_id){UINT64_MAX, UINT64_MAX})

static inline bool stream_id_less(struct stream_id a, struct stream_id b)
{
    return a.ms != b.ms ? a.ms < b.ms : a.sequence < b.sequence;
}

static inline bool stream_id_equal(struct stream_id a, struct stream_id b)
{
    return a.ms == b.ms && a.sequence == b.sequence;
}

static inline bool stream_id_is_zero(struct stream_id id)
{
    return stream_id_equal(id, STREAM_ID_MIN);
}

/* Each steps to the neighbouring ID, or returns false if there is none. */

static inline bool stream_id_increment(struct stream_id *id)
{
    if (stream_id_equal(*id, STREAM_ID_MAX))
        return false;
    id->ms += ++id->sequence == 0;
    return true;
}

static inline bool stream_id_decrement(struct stream_id *id)
{
    if (stream_id_is_zero(*id))
        return false;
    id->ms -= id->sequence-- == 0;
    return true;
}

/* Takes "ms-sequence", or "ms" alone with `default_sequence`. */
bool stream_id_parse(struct bytes text, uint64_t default_sequence, struct stream_id *id);

enum { STREAM_ID_TEXT_MAX = 2 * INTEGER_TEXT_MAX + 1 };

struct bytes stream_id_format(char text[STREAM_ID_TEXT_MAX], struct stream_id id);

/* Text that lives until the end of the enclosing block. */
#define STREAM_ID_BYTES(id) stream_id_format((char[STREAM_ID_TEXT_MAX]){0}, id)
