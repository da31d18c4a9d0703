#pragma once

#include <stdint.h>
#include <time.h>

/* Since the Unix epoch. Deadlines use this clock, because they outlive the process. */
int64_t clock_wall_us(void);
int64_t clock_wall_ms(void);

/* Much cheaper, and up to one tick of the kernel behind. */
enum { COARSE_CLOCK_LAG_MS = 10 };
int64_t clock_coarse_wall_ms(void);

/* Never steps. For intervals. */
int64_t clock_steady_us(void);

/* The CPU time of the process or thread whose clock this is, or 0 if that has ended. */
int64_t clock_cpu_ns(clockid_t clock);
