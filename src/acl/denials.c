/* ACL LOG: recent refusals, with repeats counted in one record. */
#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/engine/registry.h"

enum {
    /* A repeat is looked for among this many of the newest records, within this time. */
    REPEAT_RECORDS = 10,
    REPEAT_MS = 60 * 1000,
    KEPT_TEXT_MAX = 1024,
};

struct record {
    struct link link;
    uint64_t id, count;
    enum denial denial;
    const char *context;
    struct blob *object, *user;
    struct buffer client;
    int64_t created_ms, updated_ms;
};

static struct record *record_of(struct link *link)
{
    return CONTAINER_OF(link, struct record, link);
}

static void trim(struct denial_log *log, size_t most)
{
    for (; log->record_count > most; log->record_count--) {
        struct record *record = record_of(chain_shift(&log->records));
        blob_release(record->object);
        blob_release(record->user);
        buffer_free(&record->client);
        memory_free(record, sizeof *record);
    }
}

/* Takes the record that this incident repeats out of the chain, or else makes one. */
static struct record *take_record(struct denial_log *log, struct incident incident, int64_t now_ms)
{
    struct link *link = log->records.last;
    for (size_t i = 0; link && i < REPEAT_RECORDS; i++, link = link->previous) {
        struct record *record = record_of(link);
        if (record->denial == incident.denial && strcmp(record->context, incident.context) == 0 &&
            bytes_equal(blob_bytes(record->object), incident.object) &&
            bytes_equal(blob_bytes(record->user), incident.user) &&
            now_ms - record->updated_ms <= REPEAT_MS) {
            chain_remove(&log->records, link);
            return record;
        }
    }
    struct record *record = memory_alloc(sizeof *record);
    *record = (struct record){
        .id = log->next_id++,
        .denial = incident.denial,
        .context = incident.context,
        .object = blob_copy_of(incident.object),
        .user = blob_copy_of(incident.user),
        .created_ms = now_ms,
    };
    log->record_count++;
    return record;
}

void denials_add(struct acl *acl, const struct session *session, struct incident incident)
{
    struct denial_log *log = &acl->denials;
    incident.object.size = MIN(incident.object.size, KEPT_TEXT_MAX);
    incident.user.size = MIN(incident.user.size, KEPT_TEXT_MAX);
    struct buffer client = {0};
    session_describe(session, &client);
    int64_t now_ms = clock_wall_ms();

    pthread_mutex_lock(&log->lock);
    log->counts[incident.denial]++;
    struct record *record = take_record(log, incident, now_ms);
    record->count++;
    record->updated_ms = now_ms;
    buffer_free(&record->client);
    record->client = client;
    chain_append(&log->records, &record->link);
    trim(log, (size_t)acl->settings->acl_log_max_records);
    pthread_mutex_unlock(&log->lock);
}

static void reply_record(const struct record *record, struct reply *reply)
{
    static const char *const reasons[] = {
        [DENIED_COMMAND] = "command",
        [DENIED_KEY] = "key",
        [DENIED_CHANNEL] = "channel",
        [DENIED_LOGIN] = "auth",
    };
    reply_map(reply, 10);
    reply_integer_field(reply, "count", (int64_t)record->count);
    reply_text_field(reply, "reason", reasons[record->denial]);
    reply_text_field(reply, "context", record->context);
    reply_bytes_field(reply, "object", blob_bytes(record->object));
    reply_bytes_field(reply, "username", blob_bytes(record->user));
    reply_bulk_text(reply, "age-seconds");
    reply_double(reply, (double)(clock_wall_ms() - record->updated_ms) / 1000);
    reply_bytes_field(reply, "client-info", buffer_bytes(&record->client));
    reply_integer_field(reply, "entry-id", (int64_t)record->id);
    reply_integer_field(reply, "timestamp-created", record->created_ms);
    reply_integer_field(reply, "timestamp-last-updated", record->updated_ms);
}

void denials_reply(struct denial_log *log, size_t most, struct reply *reply)
{
    pthread_mutex_lock(&log->lock);
    size_t count = MIN(most, log->record_count);
    reply_array(reply, count);
    for (struct link *link = log->records.last; count-- > 0; link = link->previous)
        reply_record(record_of(link), reply);
    pthread_mutex_unlock(&log->lock);
}

void denials_clear(struct denial_log *log)
{
    pthread_mutex_lock(&log->lock);
    trim(log, 0);
    pthread_mutex_unlock(&log->lock);
}

struct acl_statistics acl_read_statistics(struct acl *acl)
{
    const uint64_t *counts = acl->denials.counts;
    pthread_mutex_lock(&acl->denials.lock);
    struct acl_statistics statistics = {counts[DENIED_LOGIN], counts[DENIED_COMMAND],
                                        counts[DENIED_KEY], counts[DENIED_CHANNEL]};
    pthread_mutex_unlock(&acl->denials.lock);
    return statistics;
}

void acl_reset_statistics(struct acl *acl)
{
    pthread_mutex_lock(&acl->denials.lock);
    memset(acl->denials.counts, 0, sizeof acl->denials.counts);
    pthread_mutex_unlock(&acl->denials.lock);
}
