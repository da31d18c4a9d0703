/* Random sequences of commands, valid and invalid, for one connection to empty databases.
 *
 *     struct sequence sequence = sequence_generate(seed, 500, 700);
 *     for (size_t i = 0; i < sequence.commands.count; i++)
 *         client_queue(client, "%s", sequence.commands.items[i]);
 *
 * Each command gets one reply. A sequence may change the protocol, the database, the keyspace
 * events and the limits of the compact forms, and may end within a transaction. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/vector.h"

/* For the servers that are sent sequences: strings stay small when an offset is huge. */
#define SEQUENCE_SERVER_FLAGS "--proto-max-bulk-len 1mb"

struct sequence {
    VECTOR(char *) commands; /* as redis-cli reads them, with one space between words */
};

/* Makes at least `length` commands, and only such as that version of Redis has (700 is 7.0). The
 * arguments decide the result. Reseeds the calling thread's base/random.h. */
struct sequence sequence_generate(uint64_t seed, size_t length, int redis_version);

/* Adds the commands of a text that has `;` between them. */
void sequence_add(struct sequence *sequence, const char *text);

void sequence_free(struct sequence *sequence);

size_t command_word_count(const char *command);

/* A word of a command, still quoted; the name is word 0. Past the last, `data` is NULL. */
struct bytes command_word(const char *command, size_t index);

/* Whether the command's name is among the lower-case `names`, which spaces separate. */
bool command_is_among(const char *command, const char *names);
