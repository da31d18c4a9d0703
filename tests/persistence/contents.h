/* Data of every type, and the comparison of a copy with its original. */
#pragma once

#include "differential/sequence.h"
#include "persistence/site.h"

/* Sends commands that have `;` between them. None may fail. */
void contents_run(const struct site *site, const char *commands);

/* Plays the differential test's random commands for some seeds, and ignores their replies. */
void contents_churn(const struct site *site, uint64_t first_seed, unsigned seed_count);

/* The keys string, list, set, zset, hash and stream, with a small value of that type each, and the
 * same in their large forms under names that start with "big". */
void contents_add_every_type(const struct site *site);

void contents_expect_same(const struct site *reference, const struct site *subject);

/* A new site with a copy of a folder's files. */
struct site contents_copy(const char *folder);
