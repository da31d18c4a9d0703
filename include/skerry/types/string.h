/* A string that is too long to sit in its key's entry is a blob, shared by copies and replies. */
#pragma once

#include "skerry/types/value.h"

extern const struct value_class string_class;
