/* Puts a finished batch's replies, which each part wrote on its own, back in each session's order.
 */

#include "admit.h"

struct span {
    const struct reply *reply;
    size_t from, to;
};

/* The replies of the part's next `count` steps. */
static struct span take_replies(struct part *part, size_t count)
{
    const size_t *ends = part->reply_ends.items;
    size_t from = part->collected ? ends[part->collected - 1] : 0;
    part->collected += count;
    return (struct span){&part->reply, from, ends[part->collected - 1]};
}

static ALWAYS_INLINE void append_span(struct reply *output, struct span span)
{
    reply_append_range(output, span.reply, span.from, span.to);
}

/* Takes a ":12" or "*12" line off the front of the span. */
static size_t take_number(struct span *span)
{
    const char *text = span->reply->text.data;
    size_t number = 0;
    for (span->from++; text[span->from] != '\r'; span->from++)
        number = number * 10 + (size_t)(text[span->from] - '0');
    span->from += 2;
    return number;
}

/* Makes one reply of a split command's pieces, as command.h says under SPLITS. */
static void merge_pieces(struct batch *batch, const struct step *pieces, struct reply *output)
{
    size_t mark = reply_mark(output);
    size_t total = 0;
    char kind = 0;
    for (size_t i = 0; i < pieces->piece_count; i++) {
        struct span span = take_replies(&batch->parts[pieces[i].part], 1);
        char piece_kind = span.reply->text.data[span.from];
        INVARIANT(i == 0 || piece_kind == kind);
        kind = piece_kind;
        if (kind == ':' || kind == '*')
            total += take_number(&span);
        if (kind == '*' || i == 0)
            append_span(output, span);
    }
    if (kind == ':')
        reply_integer(output, (int64_t)total);
    else if (kind == '*')
        reply_array_at(output, mark, total);
}

static void collect_steps(struct batch *batch, uint32_t from, uint32_t to, struct reply *output)
{
    const struct step *step = &batch->steps.items[from], *end = &batch->steps.items[to];
    struct part *first_part = &batch->parts[step->part];
    if (first_part->steps.count == batch->steps.count) {
        append_span(output, take_replies(first_part, to - from));
        return;
    }
    /* One at a time: where a run of steps in one part ends is not for the CPU to predict. */
    while (step < end) {
        if (step->is_piece) {
            merge_pieces(batch, step, output);
            step += step->piece_count;
        } else {
            append_span(output, take_replies(&batch->parts[step++->part], 1));
        }
    }
}

/* Whether a command among these steps changed something. A read that expired a key did not. */
static bool has_effects(const struct batch *batch, uint32_t from, uint32_t to)
{
    for (uint32_t index = from; index < to; index++) {
        const struct step *step = &batch->steps.items[index];
        const struct part *part = &batch->parts[step->part];
        size_t low = 0, high = part->effects.count;
        while (low < high) {
            size_t middle = low + (high - low) / 2;
            if (part->effects.items[middle].step < index)
                low = middle + 1;
            else
                high = middle;
        }
        if (low < part->effects.count && part->effects.items[low].step == index &&
            !(step->command->row.flags & READS))
            return true;
    }
    return false;
}

/* Under CLIENT REPLY only the confirmations of subscriptions are sent, as they are pushes. */
static bool is_sent_while_muted(const struct command_entry *command)
{
    return command && !(~command->row.flags & (PUBSUB | WHILE_SUBSCRIBED));
}

/* Takes back the replies that a muted session must not get, and those to writes that the journal
 * could not secure, which must not be acknowledged. */
static NO_INLINE void collect_with_care(struct batch *batch, uint32_t from, uint32_t to,
                                        struct session *session)
{
    struct reply *output = &session->output;
    for (uint32_t end; from < to; from = end) {
        end = batch_end_of_unit(batch, from);
        size_t mark = reply_mark(output);
        collect_steps(batch, from, end, output);
        if (session->is_muted) {
            if (!is_sent_while_muted(batch->steps.items[from].command))
                reply_rewind(output, mark);
        } else if (reply_mark(output) > mark && has_effects(batch, from, end)) {
            reply_rewind(output, mark);
            gate_reply_error(batch->worker->engine, GATE_JOURNAL_FAILED, output);
        }
    }
}

/* Where the next delivery falls among a share's steps: after the whole unit that caused it. */
static uint32_t next_pause(const struct batch *batch, const struct share *share, size_t delivered)
{
    if (delivered == batch->deliveries.count ||
        batch->deliveries.items[delivered].cause.step >= share->end_step)
        return share->end_step;
    return batch_end_of_unit(batch, batch->deliveries.items[delivered].cause.step);
}

static size_t deliver_before(const struct batch *batch, uint32_t step, size_t delivered)
{
    const delivery_list *list = &batch->deliveries;
    for (; delivered < list->count && list->items[delivered].cause.step < step; delivered++)
        session_deliver(&list->items[delivered]);
    return delivered;
}

static void end_share(struct session *session)
{
    session->is_in_flight = false;
    session_notice(session);
    session_review(session);
}

void batch_collect_local_shares(struct batch *batch)
{
    struct part *local = &batch->parts[batch->local_part];
    for (size_t i = 0; i < batch->shares.count; i++) {
        struct share *share = &batch->shares.items[i];
        size_t count = 0;
        for (uint32_t step = share->first_step; step < share->end_step; step++)
            count += batch->steps.items[step].part == batch->local_part;
        struct span span = count > 0 ? take_replies(local, count) : (struct span){&local->reply};

        struct session *session = share->session;
        if (session && count == share->end_step - share->first_step) {
            share->session = NULL;
            if (!session->is_muted)
                append_span(&session->output, span);
            session->pushes_use_resp3 = session->resp3;
            end_share(session);
        }
    }
    local->collected = 0;
}

void batch_collect(struct batch *batch)
{
    if (batch->splits.count > 0)
        meters_count_splits(batch);
    for (uint32_t step = 0; step < batch->lead_step_count; step++)
        take_replies(&batch->parts[batch->steps.items[step].part], 1);
    size_t delivered = deliver_before(batch, batch->lead_step_count, 0);
    for (size_t i = 0; i < batch->shares.count; i++) {
        const struct share *share = &batch->shares.items[i];
        struct session *session = share->session;
        if (UNLIKELY(!session)) {
            batch->parts[batch->local_part].collected += share->end_step - share->first_step;
            continue;
        }
        for (uint32_t step = share->first_step, pause; step < share->end_step; step = pause) {
            pause = next_pause(batch, share, delivered);
            if (UNLIKELY(session->is_muted || batch->is_unsecured))
                collect_with_care(batch, step, pause, session);
            else
                collect_steps(batch, step, pause, &session->output);
            session->pushes_use_resp3 =
                pause < share->end_step ? batch->steps.items[pause].resp3 : session->resp3;
            delivered = deliver_before(batch, pause, delivered);
        }
        if (batch->journal_offset > session->journal_offset &&
            has_effects(batch, share->first_step, share->end_step))
            session->journal_offset = batch->journal_offset;
        end_share(session);
    }
}
