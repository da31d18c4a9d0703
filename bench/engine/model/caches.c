/* This runs inside the traced library's accesses, so it must not call that library, not even to
 * allocate. */

#include "caches.h"

#include <stdlib.h>
#include <string.h>

#include "skerry/base/compiler.h"

enum {
    WAYS = 8,
    LINE_BITS = 42, /* of a 48-bit address */
    CHUNK_BITS = 20,
    TALLY_BITS = 14,
};

/* The directory's record of one line. */
struct record {
    uint64_t holders; /* a bit for each core */
    uint64_t owner;   /* the bit of the last writer, while it is a holder */
    struct memory_access last_write;
    uint32_t takings;
    uint16_t period; /* the one in which `takings` was counted */
    bool has_ever_moved;
};

/* The most recently used comes first. 0 is no line. */
struct set {
    uintptr_t lines[WAYS];
};

static struct record *chunks[(size_t)1 << (LINE_BITS - CHUNK_BITS)]; /* made on first use */
static struct set *sets;                                             /* by core, then by line */
static size_t sets_per_core;

static uint16_t period;
static struct move_tally tallies[1 << TALLY_BITS]; /* a hash table */
static size_t tally_count;
static struct hottest_line hottest;

static struct record *record_of(uintptr_t line)
{
    INVARIANT(line >> LINE_BITS == 0);
    struct record **chunk = &chunks[line >> CHUNK_BITS];
    if (UNLIKELY(!*chunk)) {
        *chunk = calloc((size_t)1 << CHUNK_BITS, sizeof **chunk);
        INVARIANT(*chunk);
    }
    return &(*chunk)[line % (1 << CHUNK_BITS)];
}

void caches_reset(size_t cache_bytes)
{
    for (size_t i = 0; i < COUNT_OF(chunks); i++) {
        if (chunks[i]) {
            free(chunks[i]);
            chunks[i] = NULL;
        }
    }
    free(sets);
    sets_per_core = cache_bytes / CACHE_LINE / WAYS;
    sets = calloc(MAX_CORES * sets_per_core, sizeof *sets);
    INVARIANT(sets);
}

/* A line that another core took keeps its place until it is pushed out, and gets it back. */
static void use_line(unsigned core, uintptr_t line)
{
    uintptr_t *lines = sets[core * sets_per_core + line % sets_per_core].lines;
    uintptr_t displaced = line;
    for (size_t way = 0; way < WAYS; way++) {
        uintptr_t older = lines[way];
        lines[way] = displaced;
        if (older == line || older == 0)
            return;
        displaced = older;
    }
    struct record *evicted = record_of(displaced);
    evicted->holders &= ~((uint64_t)1 << core);
    evicted->owner &= evicted->holders;
}

static void count_move(struct memory_access access, struct memory_access last_write)
{
    uint64_t hash = (access.site << 32 ^ last_write.site) * 0x9e3779b97f4a7c15;
    for (size_t slot = hash >> (64 - TALLY_BITS);; slot = (slot + 1) % COUNT_OF(tallies)) {
        struct move_tally *tally = &tallies[slot];
        if (tally->count == 0) {
            tally_count++;
            INVARIANT(tally_count < COUNT_OF(tallies));
            *tally = (struct move_tally){access, last_write};
        }
        if (tally->access.site == access.site && tally->access.is_write == access.is_write &&
            tally->last_write.site == last_write.site) {
            tally->count++;
            return;
        }
    }
}

static void count_taking(struct record *record, uintptr_t site)
{
    record->takings = record->period == period ? record->takings + 1 : 1;
    record->period = period;
    if (record->takings > hottest.takings)
        hottest = (struct hottest_line){record->takings, site};
}

bool caches_access(unsigned core, uintptr_t line, struct memory_access access)
{
    use_line(core, line);
    struct record *record = record_of(line);
    uint64_t self = (uint64_t)1 << core;
    bool moves = access.is_write ? (record->holders & ~self) != 0
                                 : record->owner != 0 && !(record->holders & self);
    if (moves) {
        record->has_ever_moved = true;
        count_move(access, record->last_write);
        if (access.is_write)
            count_taking(record, access.site);
    }
    record->holders |= self;
    if (access.is_write) {
        record->holders = record->owner = self;
        record->last_write = access;
    }
    return moves;
}

bool caches_has_ever_moved(uintptr_t line)
{
    return record_of(line)->has_ever_moved;
}

void caches_reset_counts(void)
{
    period++;
    memset(tallies, 0, sizeof tallies);
    tally_count = 0;
    hottest = (struct hottest_line){0};
}

const struct move_tally *caches_next_tally(size_t *cursor)
{
    while (*cursor < COUNT_OF(tallies))
        if (tallies[(*cursor)++].count > 0)
            return &tallies[*cursor - 1];
    return NULL;
}

struct hottest_line caches_hottest_line(void)
{
    return hottest;
}
