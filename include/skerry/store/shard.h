/* One shard of the keyspace. It is plain single-threaded data: the engine sees to it that one
 * thread holds it at a time. */
#pragma once

#include "skerry/base/vector.h"
#include "skerry/containers/table.h"
#include "skerry/store/key.h"

/* How far a snapshot has got in one database's keys. It stays with them through SWAPDB. */
struct walk_position {
    bool is_pending;
    unsigned number; /* the database's when the snapshot began */
    uint32_t cursor;
};

struct flushed_keys {
    struct table keys;
    struct walk_position position;
};

/* Returns how many bytes the entry came to. */
typedef size_t walk_saver(void *context, unsigned database, const struct entry *entry);

/* See walk.h. */
struct walk {
    walk_saver *save; /* NULL unless a snapshot is running */
    void *context;
    bool mark;
    VECTOR(struct flushed_keys) flushed; /* out of the keyspace, but still to be saved */
};

/* This shard's share of one numbered database. */
struct database {
    struct table keys;      /* of struct entry */
    struct table interests; /* of struct interest */
    struct shard *shard;
    uint64_t departures; /* grows whenever an entry leaves `keys`; it stays with the number */
    size_t keys_with_deadline;
    size_t keys_with_field_deadlines;
    __int128 deadline_sum_ms;
    struct walk_position walk;
    uint32_t eviction_hand; /* see victims.h */
};

struct garbage_value {
    enum value_type type;
    union value value;
};

/* What is left to free in slices. */
struct garbage {
    VECTOR(struct garbage_value) values;
    VECTOR(struct table) tables;
    int64_t paced_blocks; /* memory_blocks() after the last shard_keep_pace */
    size_t freed_count;
};

struct shard {
    struct database *databases;
    unsigned database_count;
    unsigned used_database_count; /* those after them have never had a key */
    struct walk walk;

    /* A pass of the expiry sweep goes through the databases in order, and then rests. */
    int64_t expiry_due_ms; /* nothing expires before this */
    int64_t rest_until_ms;
    unsigned sweep_database;
    size_t sweep_cost;

    struct garbage garbage;
};

void shard_init(struct shard *shard, unsigned database_count);
void shard_destroy(struct shard *shard);

/* ---- Keys ---- */

/* Finds the entry whether or not it is past its deadline. */
void database_open(struct database *database, struct bytes name, uint64_t hash, struct key *key);

/* An entry that was in a database's table, and may be the one of the key that was looked for. It is
 * safe to read until any entry leaves that table. A zeroed one is no guess. */
struct entry_guess {
    struct entry *entry;
    uint64_t departures;
};

static inline struct entry_guess database_guess(const struct database *database,
                                                struct entry *entry)
{
    return (struct entry_guess){entry, database->departures};
}

/* Like database_open, but spares the lookup if a guess made in this database is right. */
static ALWAYS_INLINE void database_open_guessed(struct database *database, struct bytes name,
                                                uint64_t hash, struct entry_guess guess,
                                                struct key *key)
{
    if (LIKELY(guess.entry && guess.departures == database->departures &&
               bytes_equal(entry_key(guess.entry), name)))
        *key = (struct key){name, hash, database, guess.entry};
    else
        database_open(database, name, hash, key);
}

/* Call it after changing a key whose type has field deadlines, so that the sweep finds them. */
void key_note_field_deadlines(struct key *key);

/* ---- Whole databases. Interests stay with the database's number. ---- */

void database_flush(struct database *database, bool lazily);
void database_swap(struct database *first, struct database *second);

/* ---- Background work ---- */

/* When shard_find_expired next has something to look at, or TABLE_NEVER. */
static inline int64_t shard_next_sweep_ms(const struct shard *shard)
{
    return MAX(shard->expiry_due_ms, shard->rest_until_ms);
}

typedef VECTOR(struct entry *) entry_list;

/* Goes on with the sweep while `budget` lasts, and adds the entries of one database that are past
 * their deadline, or have a field that is, to `expired`. Returns that database's number. The caller
 * must remove each, or call key_note_field_deadlines. */
unsigned shard_find_expired(struct shard *shard, int64_t now_ms, size_t *budget,
                            entry_list *expired);

/* Leaves a table of entries to shard_free_garbage. */
void shard_discard_keys(struct shard *shard, struct table keys);

static inline bool shard_has_garbage(const struct shard *shard)
{
    return shard->garbage.values.count + shard->garbage.tables.count > 0;
}

/* Values and flushed keys that are not freed yet. */
size_t shard_garbage_count(const struct shard *shard);

/* How many of them were freed since the last call. */
size_t shard_take_freed_count(struct shard *shard);

/* Takes about one from `budget` for each allocation. */
void shard_free_garbage(struct shard *shard, size_t *budget);

/* Frees as many blocks of garbage as the whole server has gained since the last call. */
void shard_keep_pace(struct shard *shard);
