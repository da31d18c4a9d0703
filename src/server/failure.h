#pragma once

#include "skerry/base/buffer.h"

/* How much of someone's text a reason repeats. */
enum { QUOTED_MAX = 128 };
