/* The servers' size from round to round. */
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

#include "soak/soak.h"

/* How far each may move. At the memory limit a leak does not show as growth, but as fewer keys. */
static const struct {
    const char *name;
    int64_t least_percent, most_percent;
} figures[FIGURE_COUNT] = {
    [USED_KB] = {"used KB", 0, 105},
    [RESIDENT_KB] = {"resident KB", 0, 120},
    [KEYS] = {"keys", 85, INT_MAX},
    [DESCRIPTORS] = {"descriptors"}, /* checks.c holds these to the exact number */
};

void samples_print_heading(void)
{
    printf("%-20s| %-48s| %s\n%7s%12s", "", "primary", "replica", "seconds", "commands");
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        printf(" |");
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
            printf("%12s", figures[figure].name);
    }
    printf("\n");
}

struct sample samples_take(const struct node nodes[SIDE_COUNT], int64_t elapsed_seconds)
{
    struct sample sample;
    printf("%7" PRId64 "%12" PRId64, elapsed_seconds,
           client_info_number(nodes[PRIMARY].client, "total_commands_processed"));
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const struct node *node = &nodes[side];
        int64_t *taken = sample.figures[side];
        taken[USED_KB] = client_info_number(node->client, "used_memory") / 1024;
        taken[RESIDENT_KB] = process_status_number(node->server->process, "VmRSS");
        taken[KEYS] = client_call(node->client, "DBSIZE")->integer;
        taken[DESCRIPTORS] = (int64_t)process_count_descriptors(node->server->process);
        printf(" |");
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
            printf("%12" PRId64, taken[figure]);
    }
    printf("\n");
    return sample;
}

static int64_t mean(const struct sample *samples, size_t count, enum side side, enum figure figure)
{
    int64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += samples[i].figures[side][figure];
    return sum / (int64_t)count;
}

void samples_require_flat(const struct node nodes[SIDE_COUNT], const struct sample *samples,
                          size_t count)
{
    size_t third = count / 3;
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        for (enum figure figure = 0; figure < DESCRIPTORS; figure++) {
            int64_t middle = mean(samples + count - 2 * third, third, side, figure);
            int64_t last = mean(samples + count - third, third, side, figure);
            printf("The %s's %s: %" PRId64 " in the middle third, %" PRId64 " in the last\n",
                   nodes[side].name, figures[figure].name, middle, last);
            REQUIRE(100 * last >= figures[figure].least_percent * middle &&
                        100 * last <= figures[figure].most_percent * middle,
                    "The %s's %s moved too far", nodes[side].name, figures[figure].name);
        }
    }
}
