#include "sample.h"

/* A client picks the number of repeats freely, and the reply is built in memory. */
enum { MAX_REPEATING_REPLY_MB = 512 };

#define MAX_REPEATING_REPLY_BYTES ((size_t)MAX_REPEATING_REPLY_MB << 20)

bool sample_parse(struct call *call, const char *keyword, struct sample *sample)
{
    *sample = (struct sample){
        .reply = call->reply,
        .has_count = call->arg_count > 2,
        .with_values = call->arg_count > 3,
    };
    if (sample->with_values && !keyword) {
        call_syntax_error(call);
        return false;
    }
    int64_t count = 1;
    if (sample->has_count &&
        !call_parse_bounded(call, call->args[2], -INT64_MAX, INT64_MAX, NULL, &count))
        return false;
    sample->choice = (struct choice){(size_t)(count < 0 ? -count : count), count < 0};
    if (!sample->with_values)
        return true;

    if (call->arg_count > 4 || !bytes_is(call->args[3], keyword)) {
        call_syntax_error(call);
        return false;
    }
    if (sample->choice.count > INT64_MAX / 2) {
        reply_error(call->reply, "ERR value is out of range");
        return false;
    }
    return true;
}

static bool refuse(const struct sample *sample)
{
    reply_rewind(sample->reply, sample->mark);
    reply_errorf(sample->reply, "ERR value is out of range, the reply would exceed %d MB",
                 MAX_REPEATING_REPLY_MB);
    return false;
}

bool sample_begin(struct sample *sample, size_t size)
{
    struct reply *reply = sample->reply;
    if (!sample->has_count) {
        if (size == 0)
            reply_null(reply);
        return size > 0;
    }

    sample->mark = reply_mark(reply);
    size_t count = sample->choice.count;
    if (!sample->choice.repeats || size == 0)
        count = MIN(count, size);
    else if (count > MAX_REPEATING_REPLY_BYTES / BYTES("$0\r\n\r\n").size)
        return refuse(sample);
    reply_array(reply, sample->with_values && !reply->resp3 ? count * 2 : count);
    return count > 0;
}

bool sample_add(struct sample *sample, struct bytes name)
{
    struct reply *reply = sample->reply;
    if (sample->choice.repeats && reply_mark(reply) - sample->mark > MAX_REPEATING_REPLY_BYTES)
        return refuse(sample);
    if (sample->with_values && reply->resp3)
        reply_array(reply, 2);
    reply_bulk(reply, name);
    return true;
}
