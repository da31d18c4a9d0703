#pragma once

#include "skerry/base/buffer.h"

/* Appends a reason to `error` and gives false: `return FAILURE(error, "no such %s", thing);` */
#define FAILURE(error, ...) (buffer_printf(error, __VA_ARGS__), false)

/* How much of someone's text a reason repeats. */
enum { QUOTED_MAX = 128 };
