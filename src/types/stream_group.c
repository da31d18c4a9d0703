#include "skerry/types/stream_group.h"

/* ---- Rosters. A member starts with its name, whose bytes follow it in one allocation. ---- */

_Static_assert(offsetof(struct stream_group, name) == 0, "a roster reads the name");
_Static_assert(offsetof(struct stream_consumer, name) == 0, "a roster reads the name");

static struct bytes name_of(const void *member)
{
    return *(const struct bytes *)member;
}

/* Sets `at` to where the name is or belongs. */
static bool roster_search(const struct stream_roster *roster, struct bytes name, size_t *at)
{
    size_t low = 0, high = roster->members.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        int order = bytes_compare(name, name_of(roster->members.items[middle]));
        if (order == 0) {
            *at = middle;
            return true;
        }
        if (order < 0)
            high = middle;
        else
            low = middle + 1;
    }
    *at = low;
    return false;
}

void *stream_roster_find(const struct stream_roster *roster, struct bytes name)
{
    size_t at;
    return roster_search(roster, name, &at) ? roster->members.items[at] : NULL;
}

/* Returns a member of `size` bytes, zeroed but for its name; NULL if the name is taken. */
static void *roster_add(struct stream_roster *roster, struct bytes name, size_t size)
{
    size_t at;
    if (roster_search(roster, name, &at))
        return NULL;
    struct bytes *member = memory_alloc_zeroed(size + name.size);
    *member = (struct bytes){(char *)member + size, name.size};
    if (name.size)
        memcpy((char *)member + size, name.data, name.size);

    VECTOR_RESERVE(&roster->members, 1);
    void **members = roster->members.items;
    memmove(&members[at + 1], &members[at], (roster->members.count++ - at) * sizeof *members);
    members[at] = member;
    return member;
}

static void roster_remove(struct stream_roster *roster, void *member, size_t size)
{
    size_t at;
    bool is_member = roster_search(roster, name_of(member), &at);
    INVARIANT(is_member);
    void **members = roster->members.items;
    memmove(&members[at], &members[at + 1], (--roster->members.count - at) * sizeof *members);
    memory_free(member, size + name_of(member).size);
    if (roster->members.count == 0)
        VECTOR_FREE(&roster->members);
}

static void *roster_last(const struct stream_roster *roster)
{
    return roster->members.count ? roster->members.items[roster->members.count - 1] : NULL;
}

/* ---- Pending entries ---- */

struct stream_pending *stream_pending_add(struct stream_group *group, struct stream_id id,
                                          int64_t delivered_ms)
{
    struct stream_pending *pending = memory_alloc(sizeof *pending);
    *pending = (struct stream_pending){id, .delivered_ms = delivered_ms, .delivery_count = 1};
    stream_index_insert(&group->pending, id, pending);
    return pending;
}

void stream_pending_assign(struct stream_pending *pending, struct stream_consumer *consumer)
{
    if (pending->consumer == consumer)
        return;
    if (pending->consumer)
        stream_index_remove(&pending->consumer->pending, pending->id);
    stream_index_insert(&consumer->pending, pending->id, pending);
    pending->consumer = consumer;
}

/* For an entry that has left its group's index. */
static void free_pending(struct stream_pending *pending)
{
    if (pending->consumer)
        stream_index_remove(&pending->consumer->pending, pending->id);
    memory_free(pending, sizeof *pending);
}

bool stream_pending_remove(struct stream_group *group, struct stream_id id)
{
    struct stream_pending *pending = stream_index_remove(&group->pending, id);
    if (!pending)
        return false;
    free_pending(pending);
    return true;
}

/* ---- Consumers ---- */

struct stream_consumer *stream_consumer_add(struct stream_group *group, struct bytes name,
                                            int64_t seen_ms)
{
    struct stream_consumer *consumer = roster_add(&group->consumers, name, sizeof *consumer);
    if (consumer) {
        consumer->seen_ms = seen_ms;
        consumer->active_ms = STREAM_UNKNOWN;
    }
    return consumer;
}

void stream_consumer_remove(struct stream_group *group, struct stream_consumer *consumer)
{
    for (struct stream_pending *pending; (pending = stream_index_last(&consumer->pending));)
        stream_pending_remove(group, pending->id);
    roster_remove(&group->consumers, consumer, sizeof *consumer);
}

/* ---- Groups ---- */

struct stream_group *stream_group_add(struct stream_roster *groups, struct bytes name,
                                      struct stream_id last_delivered_id, int64_t entries_read)
{
    struct stream_group *group = roster_add(groups, name, sizeof *group);
    if (group) {
        group->last_delivered_id = last_delivered_id;
        group->entries_read = entries_read;
    }
    return group;
}

/* Frees one allocation's worth of the group. Returns true when that was the group itself. */
static bool free_piece(struct stream_roster *groups, struct stream_group *group)
{
    if (group->pending.count > 0) {
        free_pending(stream_index_remove_last(&group->pending));
        return false;
    }
    struct stream_consumer *consumer = roster_last(&group->consumers);
    if (consumer) {
        stream_consumer_remove(group, consumer);
        return false;
    }
    roster_remove(groups, group, sizeof *group);
    return true;
}

void stream_group_remove(struct stream_roster *groups, struct stream_group *group)
{
    while (!free_piece(groups, group))
        continue;
}

bool stream_groups_free_some(struct stream_roster *groups, size_t *budget)
{
    for (; groups->members.count > 0 && *budget > 0; --*budget)
        free_piece(groups, roster_last(groups));
    return groups->members.count == 0;
}

static void copy_group(struct stream_roster *groups, const struct stream_group *group)
{
    struct stream_group *copy =
        stream_group_add(groups, group->name, group->last_delivered_id, group->entries_read);
    for (size_t i = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        stream_consumer_add(copy, consumer->name, consumer->seen_ms)->active_ms =
            consumer->active_ms;
    }
    for (const struct stream_pending *pending = stream_index_first(&group->pending); pending;
         pending = stream_index_after(&group->pending, pending->id)) {
        struct stream_pending *twin = stream_pending_add(copy, pending->id, pending->delivered_ms);
        twin->delivery_count = pending->delivery_count;
        stream_pending_assign(twin, stream_roster_find(&copy->consumers, pending->consumer->name));
    }
}

struct stream_roster stream_groups_copy(const struct stream_roster *groups)
{
    struct stream_roster copy = {0};
    for (size_t i = 0; i < groups->members.count; i++)
        copy_group(&copy, groups->members.items[i]);
    return copy;
}

/* ---- Sizes ---- */

static size_t roster_bytes(const struct stream_roster *roster, size_t (*member_bytes)(const void *))
{
    if (roster->members.capacity == 0)
        return 0;
    size_t bytes = memory_size_class(roster->members.capacity * sizeof(void *));
    for (size_t i = 0; i < roster->members.count; i++)
        bytes += member_bytes(roster->members.items[i]);
    return bytes;
}

static size_t consumer_bytes(const void *member)
{
    const struct stream_consumer *consumer = member;
    return memory_size_class(sizeof *consumer + consumer->name.size) +
           stream_index_allocated_bytes(&consumer->pending);
}

static size_t group_bytes(const void *member)
{
    const struct stream_group *group = member;
    return memory_size_class(sizeof *group + group->name.size) +
           stream_index_allocated_bytes(&group->pending) +
           group->pending.count * memory_size_class(sizeof(struct stream_pending)) +
           roster_bytes(&group->consumers, consumer_bytes);
}

size_t stream_groups_allocated_bytes(const struct stream_roster *groups)
{
    return roster_bytes(groups, group_bytes);
}
