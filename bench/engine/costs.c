/* Each cost comes from a game of ping-pong between two pinned threads. */

#include "costs.h"

#include <math.h>
#include <stdatomic.h>

#include "cores.h"
#include "samples.h"
#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "skerry/base/ticks.h"

enum { SAMPLE_COUNT = 51, SPIN_LAPS = 1000, BLOCK_LAPS = 10, WAKE_LAPS = 100, BLOCK_LINES = 1024 };

struct line {
    _Alignas(CACHE_LINE) _Atomic uint64_t value;
};

struct game {
    struct line strokes; /* whose turn it is; storing it publishes the block */
    struct line block[BLOCK_LINES];

    /* Fixed. */
    uint16_t order[BLOCK_LINES]; /* shuffled, so that the CPU cannot guess the next line */
    struct cores *cores;

    /* The first player's. */
    _Alignas(CACHE_LINE) struct samples moves, overlapped_moves, wake_calls, wake_delays, pauses;
};

struct player {
    struct game *game;
    unsigned index;
    uint64_t next_stroke;
    uint64_t wake_call_ticks;
};

static void await_turn(struct player *player)
{
    while (atomic_load_explicit(&player->game->strokes.value, memory_order_acquire) !=
           player->next_stroke)
        continue;
}

static void end_turn(struct player *player)
{
    atomic_store_explicit(&player->game->strokes.value, player->next_stroke + 1,
                          memory_order_release);
    player->next_stroke += 2;
}

static void pass_line(struct player *player)
{
    await_turn(player);
    end_turn(player);
}

/* One player writes the block and the other reads it, as with a batch. */
static void pass_block(struct player *player)
{
    struct game *game = player->game;
    await_turn(player);
    for (size_t i = 0; i < BLOCK_LINES; i++) {
        _Atomic uint64_t *value = &game->block[game->order[i]].value;
        if (player->index == 0)
            atomic_store_explicit(value, player->next_stroke + 1, memory_order_relaxed);
        else
            INVARIANT(atomic_load_explicit(value, memory_order_relaxed) == player->next_stroke);
    }
    end_turn(player);
}

static void pass_wake_up(struct player *player)
{
    struct cores *cores = player->game->cores;
    if (player->index == 1)
        cores_sleep(cores, 1, -1);
    uint64_t start = ticks_now();
    cores_wake(cores, 1 - player->index);
    player->wake_call_ticks += ticks_between(start, ticks_now());
    if (player->index == 0)
        cores_sleep(cores, 0, -1);
}

static void pause_twice(struct player *player)
{
    (void)player;
    cpu_pause();
    cpu_pause();
}

/* Returns the nanoseconds for one pass, which is half a lap. */
static double time_passes(struct player *player, void (*pass)(struct player *), unsigned laps)
{
    uint64_t start = ticks_now();
    for (unsigned lap = 0; lap < laps; lap++)
        pass(player);
    return 1000 * ticks_to_us(ticks_between(start, ticks_now())) / (2 * laps);
}

static void play(void *context, unsigned index)
{
    struct game *game = context;
    struct player player = {game, index, .next_stroke = index};
    for (unsigned sample = 0; sample < SAMPLE_COUNT; sample++) {
        player.wake_call_ticks = 0;
        double line_ns = time_passes(&player, pass_line, SPIN_LAPS);
        double block_ns = time_passes(&player, pass_block, BLOCK_LAPS);
        double wake_ns = time_passes(&player, pass_wake_up, WAKE_LAPS);
        if (index == 0) {
            samples_add(&game->pauses, time_passes(&player, pause_twice, SPIN_LAPS));
            samples_add(&game->moves, line_ns);
            samples_add(&game->overlapped_moves, block_ns / BLOCK_LINES);
            samples_add(&game->wake_calls, 1000 * ticks_to_us(player.wake_call_ticks) / WAKE_LAPS);
            samples_add(&game->wake_delays, wake_ns);
        }
    }
}

static unsigned whole_median(const struct samples *samples)
{
    return (unsigned)ceil(samples_median(samples));
}

bool costs_measure(struct costs *costs)
{
    if (cores_count_cpus() < 2)
        return false;
    struct game *game = memory_alloc_lines(sizeof *game);
    for (size_t i = 0; i < BLOCK_LINES; i++) {
        size_t other = random_below(i + 1);
        game->order[i] = game->order[other];
        game->order[other] = (uint16_t)i;
    }
    ticks_calibrate();
    game->cores = cores_create(2);
    cores_start(game->cores, play, game);
    cores_pin(game->cores, 0);
    cores_destroy(game->cores);
    *costs = (struct costs){whole_median(&game->moves), whole_median(&game->overlapped_moves),
                            whole_median(&game->wake_calls), whole_median(&game->wake_delays),
                            whole_median(&game->pauses)};
    memory_free_lines(game, sizeof *game);
    return true;
}
