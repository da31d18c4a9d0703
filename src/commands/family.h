/* Each of these is defined by the file of the same name. */
#pragma once

#include "skerry/engine/command.h"

extern const struct command_family list_family;
