#include <inttypes.h>
#include <stdlib.h>

#include "simulator.h"

#ifdef __SANITIZE_ADDRESS__
enum { SLOWDOWN = 10 };
#else
enum { SLOWDOWN = 1 };
#endif

/* Returns false if it ran fewer seeds than usual, which need not meet every hard case. */
static bool run_seeds(const struct scenario *scenario, uint64_t usual_count)
{
    uint64_t chosen = number_from_environment("SKERRY_SIMULATOR_SEED", 0);
    uint64_t count = number_from_environment("SKERRY_SIMULATOR_SEEDS", chosen ? 1 : usual_count);
    for (uint64_t i = 0; i < count; i++)
        simulation_run(scenario, MAX(chosen, 1) + i, chosen && count == 1);
    cr_log_info("%" PRIu64 " requests, %" PRIu64 " tickets, %" PRIu64 " full rings, %" PRIu64
                " pushes, %" PRIu64 " timeouts, %" PRIu64 " withdrawals, %" PRIu64 " expiries",
                coverage.requests, coverage.tickets, coverage.full_rings, coverage.pushes,
                coverage.timeouts, coverage.withdrawals, coverage.expiries);
    return count >= usual_count;
}

Test(simulator, any_commands_behave_as_on_one_shard)
{
    if (run_seeds(&mixed_scenario, 1000 / SLOWDOWN))
        cr_assert(coverage.full_rings && coverage.pushes && coverage.timeouts &&
                  coverage.withdrawals && coverage.expiries);
}

Test(simulator, transfers_keep_the_total)
{
    run_seeds(&transfer_scenario, 100 / SLOWDOWN);
}

Test(simulator, watch_loops_lose_no_increment)
{
    run_seeds(&increment_scenario, 100 / SLOWDOWN);
}

Test(simulator, each_element_is_delivered_once)
{
    if (run_seeds(&queue_scenario, 200 / SLOWDOWN))
        cr_assert(coverage.timeouts && coverage.withdrawals);
}
