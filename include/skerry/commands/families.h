/* The command families of this folder. */
#pragma once

#include "skerry/engine/command.h"

void commands_register(struct command_table *table);
