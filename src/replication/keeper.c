/* What a server with replicas does by the clock: pings, time-outs, and the steps of FAILOVER. */

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/engine.h"

/* ---- FAILOVER ---- */

static void hold_expiry(struct call *call, void *is_held)
{
    engine_hold_changes(call, HOLD_FAILOVER, *(bool *)is_held);
}

/* From inside the monitor, which it leaves meanwhile. */
static void set_changes_held(struct replication *replication, bool is_held)
{
    monitor_leave(&replication->monitor);
    jobs_wait_for_planned(replication->engine);
    job_run_and_wait(replication->engine, JOB_ALL_SHARDS, hold_expiry, &is_held);
    monitor_enter(&replication->monitor);
}

void failover_end(struct replication *replication, const char *failure)
{
    bool has_stepped_down = replication->failover.state == FAILOVER_IN_PROGRESS;
    replication->failover = (struct failover){0};
    if (failure)
        log_line(LOG_WARNING, "FAILOVER was given up: %s", failure);
    else
        log_line(LOG_NOTICE, "FAILOVER has ended: the roles are swapped");
    if (failure && has_stepped_down)
        role_request(replication, &(struct address){0});
    role_review_gates(replication);
}

static const struct replica *find_successor(const struct replication *replication)
{
    const struct address *target = &replication->failover.target;
    FOR_EACH_REPLICA (replica, replication)
        if (replica->state == REPLICA_ONLINE &&
            replica->acknowledged_offset >= replication->history.offset &&
            (!address_is_set(target) || address_equal(target, &replica->address)))
            return replica;
    return NULL;
}

static void advance_failover(struct replication *replication, int64_t now_us)
{
    struct failover *failover = &replication->failover;
    const struct replica *successor = find_successor(replication);
    bool is_late = now_us >= failover->deadline_us;
    if (successor || (is_late && failover->is_forced)) {
        failover->state = FAILOVER_IN_PROGRESS;
        role_request(replication, successor ? &successor->address : &failover->target);
    } else if (is_late) {
        failover_end(replication, "no replica caught up in time");
    }
}

/* ---- Replicas ---- */

/* One that is sent a snapshot says nothing, so it is judged by whether it reads. */
static bool has_timed_out(const struct replica *replica, int64_t now_us)
{
    int64_t timeout_us = replica->replication->settings->replication_timeout_seconds * SECOND_US;
    int64_t silent_us = (clock_wall_ms() - replica->session->profile.active_ms) * 1000;
    if (replica->state == REPLICA_ONLINE)
        return replica->uses_psync && !replica->may_be_loading &&
               now_us - replica->acknowledged_us > timeout_us;
    return (replica->state == REPLICA_LOADS || replica_unsent_bytes(replica) > 0) &&
           silent_us > timeout_us;
}

static void tend_replicas(struct replication *replication, int64_t now_us, bool is_new_second)
{
    FOR_EACH_REPLICA (replica, replication) {
        replication->last_replica_us = now_us;
        bool waits = replica->state == REPLICA_WANTS_SNAPSHOT ||
                     (replica->state == REPLICA_GETS_SNAPSHOT && !replica->takes_end_mark);
        if (has_timed_out(replica, now_us))
            replica_drop(replica, "it has been silent for repl-timeout");
        else if (waits && is_new_second)
            replica_send(replica, BYTES("\n"));
    }

    int64_t period_us = replication->settings->replica_ping_seconds * SECOND_US;
    if (!replication->is_journal_flowing || replicas_count(replication) == 0 ||
        replication->failover.state != FAILOVER_NONE) {
        replication->last_ping_us = now_us;
    } else if (now_us - replication->last_ping_us >= period_us) {
        replication->last_ping_us = now_us;
        replicas_feed(replication, BYTES("*1\r\n$4\r\nPING\r\n"));
    }
    replicas_report_output(replication);
    role_review_gates(replication);
}

/* ---- The backlog ---- */

/* When a primary with no replicas stops following its journal, so that writes pay nothing. */
static int64_t backlog_end_us(const struct replication *replication)
{
    int64_t seconds = replication->settings->backlog_ttl_seconds;
    if (!replication->is_journal_flowing || !replication->history.backlog || seconds == 0 ||
        address_is_set(&replication->primary) || !chain_is_empty(&replication->replicas))
        return NO_TIMEOUT;
    return replication->last_replica_us + seconds * SECOND_US;
}

static void drop_backlog(struct call *call, void *context)
{
    struct replication *replication = context;
    monitor_enter(&replication->monitor);
    if (backlog_end_us(replication) <= clock_steady_us()) {
        replicas_leave_journal(replication, call);
        history_resize_backlog(&replication->history, 0);
    }
    monitor_leave(&replication->monitor);
}

void keeper_serve(void *context)
{
    struct replication *replication = context;
    bool are_changes_held = false;
    int64_t last_second = 0;
    monitor_enter(&replication->monitor);
    while (!replication->is_stopping) {
        int64_t now_us = clock_steady_us();
        if (are_changes_held != (replication->failover.state != FAILOVER_NONE)) {
            set_changes_held(replication, are_changes_held = !are_changes_held);
        } else if (backlog_end_us(replication) <= now_us) {
            monitor_leave(&replication->monitor);
            job_run_and_wait(replication->engine, JOB_ALL_SHARDS, drop_backlog, replication);
            monitor_enter(&replication->monitor);
        } else {
            if (replication->failover.state == FAILOVER_WAITING)
                advance_failover(replication, now_us);
            tend_replicas(replication, now_us, now_us / SECOND_US != last_second);
            last_second = now_us / SECOND_US;
            bool is_busy = !chain_is_empty(&replication->replicas) || are_changes_held;
            monitor_wait(&replication->monitor,
                         is_busy ? now_us + TICK_US : backlog_end_us(replication));
        }
    }
    monitor_leave(&replication->monitor);
}
