#include <semaphore.h>

#include "net/courtesy.h"
#include "skerry/base/monitor.h"
#include "support/check.h"

struct sleeper {
    struct courtesy courtesy;
    sem_t may_end;
};

static void *sleep_until_told(void *argument)
{
    struct sleeper *sleeper = argument;
    courtesy_begin(&sleeper->courtesy);
    while (sem_wait(&sleeper->may_end) != 0)
        continue;
    return NULL;
}

Test(courtesy, a_worker_is_stalled_only_if_it_had_work_at_two_looks_and_did_not_run)
{
    struct courtesy own = {0};
    struct sleeper sleeper = {0};
    for (int look = 0; look < 3; look++)
        cr_assert_not(courtesy_finds_stalled(&own, &sleeper.courtesy, true), "It has not started");

    pthread_t thread;
    sem_init(&sleeper.may_end, 0, 0);
    cr_assert_eq(thread_start(&thread, "sleeper", sleep_until_told, &sleeper), 0);
    WAIT_UNTIL(courtesy_finds_stalled(&own, &sleeper.courtesy, true));
    cr_assert_not(courtesy_finds_stalled(&own, &sleeper.courtesy, false));
    cr_assert_not(courtesy_finds_stalled(&own, &sleeper.courtesy, false));
    cr_assert_not(courtesy_finds_stalled(&own, &sleeper.courtesy, true));
    WAIT_UNTIL(courtesy_finds_stalled(&own, &sleeper.courtesy, true));

    sem_post(&sleeper.may_end);
    pthread_join(thread, NULL);
    sem_destroy(&sleeper.may_end);
    WAIT_UNTIL(clock_cpu_ns(sleeper.courtesy.cpu_clock) == 0);
    for (int look = 0; look < 3; look++)
        cr_assert_not(courtesy_finds_stalled(&own, &sleeper.courtesy, true), "It has ended");
}

Test(courtesy, a_worker_that_runs_is_not_stalled)
{
    struct courtesy own = {0};
    courtesy_begin(&own);
    for (int look = 0; look < 100; look++) {
        int64_t before_ns = clock_cpu_ns(CLOCK_THREAD_CPUTIME_ID);
        WAIT_UNTIL(clock_cpu_ns(CLOCK_THREAD_CPUTIME_ID) > before_ns);
        cr_assert_not(courtesy_finds_stalled(&own, &own, true));
        cr_assert_gt(own.watched_cpu_ns, before_ns);
    }
}

Test(courtesy, looks_are_spaced_out)
{
    struct courtesy own = {0};
    int looks = 0;
    for (int64_t now_us = 5000; now_us < 6000; now_us++)
        looks += courtesy_is_look_due(&own, now_us);
    cr_assert_eq(looks, 10);
}
