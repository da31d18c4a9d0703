/* What the files of stream commands share. A function that returns false or NULL has replied with
 * an error, unless it says otherwise. */
#pragma once

#include "skerry/engine/call.h"
#include "skerry/types/stream.h"

/* A missing key reads as an empty stream. */
const struct stream *stream_of_key(const struct key *key);

/* ---- Arguments ---- */

/* "ms-sequence", or "ms" for "ms-0". */
MUST_CHECK bool stream_parse_id(struct call *call, struct bytes text, struct stream_id *id);

/* Checks that the arguments from `first` on are IDs. stream_checked_id reads one of them. */
MUST_CHECK bool stream_check_ids(struct call *call, size_t first);
struct stream_id stream_checked_id(struct bytes text);

/* Also takes "-" and "+" for the least and the greatest ID. */
MUST_CHECK bool stream_parse_position(struct call *call, struct bytes text,
                                      uint64_t default_sequence, struct stream_id *id);

/* The ends of a range: a position, or "(" and an ID to leave out. */
MUST_CHECK bool stream_parse_low(struct call *call, struct bytes text, struct stream_id *id);
MUST_CHECK bool stream_parse_high(struct call *call, struct bytes text, struct stream_id *id);

/* ---- Replies ---- */

void stream_reply_id(struct reply *reply, struct stream_id id);
void stream_reply_entry(struct reply *reply, struct stream_entry entry);

/* An array of at most `most` entries. */
void stream_reply_entries(struct reply *reply, struct stream_iterator iterator, size_t most);

/* ---- Groups ---- */

/* As much of a name as a message shows. */
#define STREAM_NAME_PRINTF(name) BYTES_PRINTF(name, 4096)

/* The key may be missing. `context` ends the error's text. */
struct stream_group *stream_require_group(struct call *call, const struct key *key,
                                          struct bytes name, const char *context);

/* The same for a key that exists, with the text that XGROUP and XINFO use. */
struct stream_group *stream_require_group_of(struct call *call, const struct key *key,
                                             struct bytes name);

/* A consumer at work on a stream that is open for writing. */
struct stream_reader {
    struct call *call;
    struct key *key;
    struct stream_group *group;
    struct stream_consumer *consumer;
};

/* Notes that the consumer was seen, after creating and journaling it if it is new. */
struct stream_reader stream_reader_enter(struct call *call, struct key *key,
                                         struct stream_group *group, struct bytes consumer);

/* Each journals what a group now holds, in a form that does not depend on the clock. */
void stream_journal_pending(const struct stream_reader *reader,
                            const struct stream_pending *pending);
void stream_journal_progress(const struct stream_reader *reader);
