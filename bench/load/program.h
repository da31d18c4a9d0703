/* What the load generator and the probe share. Both end at the first error. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "skerry/base/compiler.h"

/* Prints the reason and exits with status 1. For any thread. */
_Noreturn void program_fail(const char *format, ...) PRINTF_LIKE(1);

/* Reads an argument, or fails with its name. */
uint64_t program_number(const char *name, const char *text, uint64_t least, uint64_t most);

/* A blocking socket to 127.0.0.1 that sends at once. */
int program_connect(uint16_t port);

/* Prints "ready". From then on, SIGTERM and SIGINT ask the program to finish and report. */
void program_announce_ready(void);
bool program_is_stopping(void);
