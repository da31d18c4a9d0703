#include "skerry/engine/journal.h"

#include "run.h"
#include "skerry/base/number.h"

enum { KEPT_BYTES = 1024 * 1024 };

/* ---- In a meeting of all shards ---- */

static void add_event(struct call *call, struct journal_reader *reader,
                      enum journal_event_kind kind)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    *VECTOR_PUSH(&call->run->batch->journal_events) =
        (struct journal_event){reader, kind, run_step_index(call->run)};
}

void journal_attach(struct call *call, struct journal_reader *reader)
{
    add_event(call, reader, JOURNAL_ATTACH);
    call->engine->journal_reader_count++;
    call->engine->message_reader_count += reader->wants_messages;
    call->engine->observer_count++;
}

void journal_cut(struct call *call, struct journal_reader *reader)
{
    add_event(call, reader, JOURNAL_CUT);
}

void journal_detach(struct call *call, struct journal_reader *reader)
{
    add_event(call, reader, JOURNAL_DETACH);
    call->engine->journal_reader_count--;
    call->engine->message_reader_count -= reader->wants_messages;
    call->engine->observer_count--;
    call->run->batch->was_observed = true;
}

/* ---- For any thread ---- */

void journal_secure(struct engine *engine, uint64_t offset)
{
    uint64_t secured = atomic_load(&engine->journal.secured_offset);
    while (secured < offset &&
           !atomic_compare_exchange_weak(&engine->journal.secured_offset, &secured, offset))
        continue;
    outlet_run(engine);
}

/* ---- For the outlet's holder ---- */

static uint64_t end_offset(const struct journal *journal)
{
    return journal->given_offset + journal->gathered.size;
}

void journal_flush(struct journal *journal)
{
    if (journal->gathered.size == 0)
        return;
    journal->given_offset = end_offset(journal);
    CHAIN_FOR_EACH (link, &journal->readers) {
        struct journal_reader *reader = CONTAINER_OF(link, struct journal_reader, link);
        reader->append(reader, buffer_bytes(&journal->gathered), journal->given_offset);
    }
    journal->gathered.size = 0;
    if (journal->gathered.capacity > KEPT_BYTES)
        buffer_free(&journal->gathered);
}

static void apply_event(struct journal *journal, const struct journal_event *event)
{
    struct journal_reader *reader = event->reader;
    journal_flush(journal);
    if (reader->holds_replies)
        journal->holds_replies = event->kind != JOURNAL_DETACH;
    if (event->kind == JOURNAL_DETACH) {
        chain_remove(&journal->readers, &reader->link);
        reader->end(reader);
        return;
    }
    if (event->kind == JOURNAL_ATTACH)
        chain_append(&journal->readers, &reader->link);
    journal->database = -1;
    reader->cut(reader, journal->given_offset);
}

/* The unit that is being written. Whether it needs MULTI is known only at its second effect. */
struct frame {
    size_t effect_count;
    size_t start;
    bool is_atomic;
};

static void open_frame(struct buffer *stream, size_t start)
{
    const struct bytes multi = BYTES("*1\r\n$5\r\nMULTI\r\n");
    buffer_reserve(stream, multi.size);
    memmove(stream->data + start + multi.size, stream->data + start, stream->size - start);
    memcpy(stream->data + start, multi.data, multi.size);
    stream->size += multi.size;
}

static void close_frame(struct journal *journal, struct frame *frame)
{
    if (frame->is_atomic && frame->effect_count > 1)
        buffer_append(&journal->gathered, BYTES("*1\r\n$4\r\nEXEC\r\n"));
    if (frame->effect_count > 0 && journal->holds_replies)
        journal->needed_offset = end_offset(journal);
    frame->effect_count = 0;
}

static void add_effect(struct journal *journal, struct frame *frame, unsigned database,
                       struct bytes command)
{
    struct buffer *stream = &journal->gathered;
    if (UNLIKELY(frame->effect_count == 1) && frame->is_atomic)
        open_frame(stream, frame->start);
    if (UNLIKELY(journal->database != database)) {
        const struct bytes select[] = {BYTES("SELECT"), INTEGER_BYTES(database)};
        request_encode(stream, select, COUNT_OF(select));
        journal->database = database;
    }
    if (frame->effect_count++ == 0)
        frame->start = stream->size;
    buffer_append(stream, command);
}

static void add_step_effects(struct journal *journal, struct frame *frame, struct part *part,
                             uint32_t step)
{
    for (; part->gathered_effects < part->effects.count; part->gathered_effects++) {
        const struct effect *effect = &part->effects.items[part->gathered_effects];
        if (effect->step != step)
            break;
        struct bytes command = {part->effect_bytes.data + part->gathered_bytes, effect->size};
        add_effect(journal, frame, effect->database, command);
        part->gathered_bytes += effect->size;
    }
}

static void add_batch(struct journal *journal, struct batch *batch)
{
    struct frame frame = {0};
    size_t applied_events = 0;
    for (uint32_t index = 0; index < batch->steps.count; index++) {
        const struct step *step = &batch->steps.items[index];
        if (step->unit == index) {
            close_frame(journal, &frame);
            /* What expires in the background or under a read is many independent changes. */
            frame.is_atomic =
                !step->command || (step->session && !(step->command->row.flags & READS));
        }
        add_step_effects(journal, &frame, &batch->parts[step->part], index);
        while (UNLIKELY(applied_events < batch->journal_events.count) &&
               batch->journal_events.items[applied_events].step == index) {
            close_frame(journal, &frame);
            apply_event(journal, &batch->journal_events.items[applied_events++]);
        }
    }
    close_frame(journal, &frame);
}

void journal_gather(struct journal *journal, struct batch *batch)
{
    bool held_replies = journal->holds_replies;
    size_t effect_count = 0;
    SHARDS_FOR_EACH (shard, batch->shards)
        effect_count += batch->parts[shard].effects.count;

    if (effect_count + batch->journal_events.count > 0)
        add_batch(journal, batch);
    /* A batch that only reads waits too: it may have seen what is not secured yet. */
    batch->needed_offset = journal->holds_replies || held_replies ? journal->needed_offset : 0;
    batch->journal_offset = effect_count > 0 ? end_offset(journal) : 0;
}
