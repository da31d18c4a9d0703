/* Changing between primary and replica. */

#include <stdio.h>

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/gates.h"

enum { FIRST_RETRY_US = 50 * 1000 };

bool address_parse(struct bytes host, struct bytes port, struct address *address)
{
    int64_t number;
    if (host.size == 0 || host.size >= HOST_MAX || !number_parse_integer(port, &number) ||
        number < 0 || number > UINT16_MAX)
        return false;
    /* It goes into INFO and the config file as one word. */
    for (size_t i = 0; i < host.size; i++)
        if (host.data[i] <= ' ' || host.data[i] > '~' || strchr("\"',\\#", host.data[i]))
            return false;
    snprintf(address->host, HOST_MAX, "%.*s", (int)host.size, host.data);
    address->port = (int)number;
    return true;
}

static void set_gate(struct engine *engine, enum gate gate, bool is_closed, const char *error)
{
    if (is_closed == gate_is_closed(engine, gate))
        return;
    if (is_closed)
        gate_close(engine, gate, error);
    else
        gate_open(engine, gate);
}

void role_review_gates(struct replication *replication)
{
    const struct settings *settings = replication->settings;
    struct engine *engine = replication->engine;
    bool wants_primary = address_is_set(&replication->primary);
    bool is_replica = wants_primary || replication->is_replica;
    bool is_failing_over = replication->failover.state != FAILOVER_NONE;
    bool is_changing = wants_primary != replication->is_replica;
    bool lacks_replicas =
        !is_replica && settings->min_replicas_to_write > 0 &&
        settings->min_replicas_max_lag_seconds > 0 &&
        replicas_count_good(replication) < (size_t)settings->min_replicas_to_write;

    /* While the outcome is open, writes wait for it. That gate closes first and opens last. */
    if (is_failing_over || is_changing)
        set_gate(engine, GATE_CHANGING_ROLE, true, NULL);
    set_gate(engine, GATE_READ_ONLY,
             wants_primary && !is_failing_over && settings->replica_read_only,
             "READONLY You can't write against a read only replica.");
    set_gate(engine, GATE_STALE,
             wants_primary && !is_failing_over && replication->link_state != LINK_UP &&
                 !settings->replica_serves_stale_data,
             "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");
    set_gate(engine, GATE_TOO_FEW_REPLICAS, lacks_replicas,
             "NOREPLICAS Not enough good replicas to write.");
    set_gate(engine, GATE_CHANGING_ROLE, is_failing_over || is_changing, NULL);
}

uint64_t role_request(struct replication *replication, const struct address *primary)
{
    replication->primary = *primary;
    replication->link_state = address_is_set(primary) ? LINK_WAITING : LINK_NONE;
    replication->link_lost_us = 0;
    role_review_gates(replication);

    struct buffer text = {0};
    if (address_is_set(primary))
        buffer_printf(&text, "%s %d", primary->host, primary->port);
    /* The setting shows the role, also for CONFIG REWRITE. */
    setting_text_replace((struct setting_text *)&replication->settings->primary_address,
                         buffer_bytes(&text));
    buffer_free(&text);

    assistant_request(&replication->linker);
    monitor_wake_all(&replication->monitor);
    return ++replication->wanted_change;
}

/* ---- On the link assistant. Both jobs hold every shard. ---- */

static void demote(struct call *call, void *context)
{
    struct replication *replication = context;
    engine_hold_changes(call, HOLD_REPLICA, true);
    engine_unblock_all(call, "UNBLOCKED force unblock from blocking operation, instance state "
                             "changed (master -> replica?)");
    monitor_enter(&replication->monitor);
    replicas_leave_journal(replication, call);
    replication->is_replica = true;
    replication->stream_database = 0;
    monitor_leave(&replication->monitor);
}

/* Replicas are dropped so that they reconnect and learn the new name. They can then resume. */
static void promote(struct call *call, void *context)
{
    struct replication *replication = context;
    engine_hold_changes(call, HOLD_REPLICA, false);
    monitor_enter(&replication->monitor);
    replication->is_replica = false;
    replicas_drop_all(replication, "this server has become a primary");
    history_branch(&replication->history, BYTES(""));
    if (replication->history.backlog)
        replicas_cut_journal(replication, call);
    replication->last_replica_us = clock_steady_us();
    monitor_wake_all(&replication->monitor);
    monitor_leave(&replication->monitor);
}

/* From inside the monitor, which it leaves meanwhile. */
static void make_change(struct replication *replication)
{
    uint64_t change = replication->wanted_change;
    struct address primary = replication->primary;
    if (address_is_set(&primary) != replication->is_replica) {
        monitor_leave(&replication->monitor);
        jobs_wait_for_planned(replication->engine);
        job_run_and_wait(replication->engine, JOB_ALL_SHARDS,
                         address_is_set(&primary) ? demote : promote, replication);
        monitor_enter(&replication->monitor);
        while (replication->pending_cuts > 0 ||
               (replication->is_replica && replication->is_journal_flowing))
            monitor_wait(&replication->monitor, NO_TIMEOUT);
    }
    if (replication->is_replica)
        log_line(LOG_NOTICE, "Now a replica of %s:%d", primary.host, primary.port);
    else
        log_line(LOG_NOTICE, "Now a primary, with replication id %s", replication->history.id);
    replication->made_change = change;
    role_review_gates(replication);
    condition_signal(replication->progress);
}

void role_serve(void *context)
{
    struct replication *replication = context;
    int64_t retry_us = 0, rest_us = FIRST_RETRY_US;
    monitor_enter(&replication->monitor);
    while (!replication->is_stopping) {
        if (replication->made_change != replication->wanted_change) {
            make_change(replication);
            retry_us = 0;
            rest_us = FIRST_RETRY_US;
        } else if (!replication->is_replica) {
            break;
        } else if (clock_steady_us() < retry_us) {
            monitor_wait(&replication->monitor, retry_us);
        } else {
            struct address primary = replication->primary;
            uint64_t change = replication->made_change;
            int64_t lost_before_us = replication->link_lost_us;
            monitor_leave(&replication->monitor);
            link_follow(replication, primary, change);
            monitor_enter(&replication->monitor);
            bool was_up = replication->link_lost_us != lost_before_us;
            rest_us = was_up ? FIRST_RETRY_US : MIN(2 * rest_us, SECOND_US);
            retry_us = clock_steady_us() + rest_us;
        }
    }
    monitor_leave(&replication->monitor);
}
