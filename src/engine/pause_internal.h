#pragma once

#include "skerry/engine/job.h"
#include "skerry/engine/pause.h"

struct pause {
    /* Written while holding every shard. */
    int64_t ends_ms; /* 0 if no pause is running */
    uint64_t begun_rounds, ended_rounds;
    struct condition *round_ended;

    /* When to end it, or TABLE_NEVER. The worker that takes it back has the pause looked at. */
    _Atomic int64_t alarm_ms;
};

void pause_init(struct engine *engine);
void pause_destroy(struct engine *engine);

/* For any worker. */
void pause_check_alarm(struct worker *worker, int64_t now_ms);
