/* Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` escapes. */
#pragma once

#include "skerry/base/bytes.h"

/* Both take at most pattern.size * text.size steps, and no recursion. */
bool glob_match(struct bytes pattern, struct bytes text);
bool glob_match_any_case(struct bytes pattern, struct bytes text);
