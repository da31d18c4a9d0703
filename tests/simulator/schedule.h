#pragma once

#include <stdbool.h>

/* Plays the scenario until every worker has stopped. */
void schedule_play(void);

/* For interleave.h. Outside a worker's fiber they do nothing. `place` tells callers apart. */
void schedule_yield(unsigned place);
bool schedule_fails_spuriously(void);
