#include "skerry/store/victims.h"

#include "entry_internal.h"
#include "skerry/base/random.h"
#include "skerry/store/usage.h"

struct round {
    struct victims *victims;
    struct database *database; /* whose hand is moving */
    struct usage_clock clock;
    enum eviction_order order;
    bool needs_deadline;
    int64_t now_ms;
    size_t seen; /* candidates */
    size_t cost;
};

static size_t candidates_in(const struct database *database, bool needs_deadline)
{
    return needs_deadline ? database->keys_with_deadline : database->keys.count;
}

size_t victims_count_candidates(const struct shard *shard, const struct settings *settings)
{
    int64_t policy = settings->eviction_policy;
    if (policy == POLICY_NO_EVICTION)
        return 0;
    /* The databases past the numbered ones hold a replica's download. */
    unsigned end = MIN(shard->used_database_count, (unsigned)settings->databases);
    size_t count = 0;
    for (unsigned i = 0; i < end; i++)
        count += candidates_in(&shard->databases[i], policy_needs_deadline(policy));
    return count;
}

static int64_t warmth_of(const struct round *round, const struct entry *entry)
{
    switch (round->order) {
    case BY_RECENCY:
        return round->now_ms / 1000 - usage_idle_seconds(entry, &round->clock);
    case BY_FREQUENCY:
        return usage_frequency(entry, &round->clock);
    case BY_DEADLINE:
        return entry_deadline_ms(entry);
    default:
        return (int64_t)(random_next() >> 1);
    }
}

static void consider(void *context, void *entry)
{
    struct round *round = context;
    struct victims *victims = round->victims;
    int64_t warmth = warmth_of(round, entry);
    round->seen++;
    round->cost++;
    if (victims->count == VICTIMS_PER_ROUND && warmth >= victims->items[victims->count - 1].warmth)
        return;
    /* The hand of a small table comes round more than once. */
    for (size_t i = 0; i < victims->count; i++)
        if (victims->items[i].entry == entry)
            return;

    victims->count += victims->count < VICTIMS_PER_ROUND;
    size_t at = victims->count - 1;
    for (; at > 0 && victims->items[at - 1].warmth > warmth; at--)
        victims->items[at] = victims->items[at - 1];
    victims->items[at] = (struct victim){entry, round->database, warmth};
}

static int64_t consider_if_volatile(void *context, void *item)
{
    struct round *round = context;
    const struct entry *entry = item;
    if (entry->has_deadline)
        consider(round, item);
    else
        round->cost++;
    return due_after(entry_next_deadline_ms(entry));
}

static void move_hand(struct round *round, size_t wanted)
{
    struct table *keys = &round->database->keys;
    uint32_t *hand = &round->database->eviction_hand;
    *hand = round->needs_deadline
                ? table_scan_timed(keys, *hand, wanted, &round->cost, consider_if_volatile, round)
                : table_scan(keys, *hand, wanted, consider, round);
}

/* Each database gets its share of the samples, and its keys compete with those of the others. */
static struct database *draw_database(struct shard *shard, bool needs_deadline, size_t candidates)
{
    struct database *database = shard->databases;
    for (size_t index = random_below(candidates); index >= candidates_in(database, needs_deadline);)
        index -= candidates_in(database++, needs_deadline);
    return database;
}

void victims_choose(struct shard *shard, const struct settings *settings, int64_t now_ms,
                    size_t *budget, struct victims *victims)
{
    int64_t policy = settings->eviction_policy;
    struct round round = {
        .victims = victims,
        .clock = usage_clock_at(settings, now_ms),
        .order = policy_order(policy),
        .needs_deadline = policy_needs_deadline(policy),
        .now_ms = now_ms,
    };
    size_t samples = (size_t)settings->eviction_samples;
    size_t candidates = victims_count_candidates(shard, settings);
    size_t wanted = MIN(VICTIMS_PER_ROUND * samples, candidates);

    victims->count = 0;
    while (round.seen < wanted && round.cost < *budget) {
        round.database = draw_database(shard, round.needs_deadline, candidates);
        bool is_alone = candidates_in(round.database, round.needs_deadline) == candidates;
        move_hand(&round, is_alone ? wanted - round.seen : VICTIMS_PER_ROUND);
    }
    victims->count = MIN(victims->count, MAX(1, round.seen / samples));
    *budget -= MIN(*budget, round.cost);
}
