/* What the engine measures about commands and errors. Any thread may read it, at any time. */
#pragma once

#include "skerry/base/histogram.h"
#include "skerry/engine/command.h"

struct engine;

/* Times are in ticks: see base/ticks.h. */
struct meter {
    counter calls, ticks;
    counter rejected; /* refused before they ran, and not among the calls */
    counter failed;   /* calls that answered with an error */
    struct histogram times;
};

typedef void meter_visitor(void *context, const struct command_entry *command,
                           const struct meter *meter);

/* Visits each command and subcommand that has been used since the last reset, with the sum of all
 * workers' meters. With `only`, just that command and its subcommands. */
void meters_visit(struct engine *engine, const struct command_entry *only, meter_visitor *visit,
                  void *context);

enum { MAX_ERROR_CODES = 128, ERROR_CODE_MAX = 32 };

/* Scripts can make up codes. Once there are too many, only the total is kept until a reset. */
struct error_counts {
    uint64_t total;
    bool has_too_many_codes;
    VECTOR(struct error_count {
        char code[ERROR_CODE_MAX + 1];
        uint64_t count;
    })
    codes;
};

/* In the order of the codes. The caller frees `codes`. */
struct error_counts meters_read_errors(struct engine *engine);

/* After a change to the settings of the slow log or the latency monitor. */
void meters_configure(struct engine *engine);
