/* Concurrent clients. */
#pragma once

#include "support/instance.h"

typedef void action(struct client *client, int round);

/* Repeats each action on a thread and a connection of its own, until all have done `rounds`. NULL
 * ends the list. */
void race(struct instance *server, int rounds, action *const actions[]);
