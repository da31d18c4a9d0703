/* What readers need of a digest, besides rdb_digest_add. */
#pragma once

#include "skerry/rdb/writer.h"

enum { DIGEST_SHA256_TEXT_BYTES = 64 };

uint64_t digest_crc_of(uint64_t crc, struct bytes bytes);

/* Both cover what has been added so far, and need a digest that is on. */
uint64_t digest_crc(const struct rdb_digest *digest);
struct bytes digest_sha256(const struct rdb_digest *digest, char text[DIGEST_SHA256_TEXT_BYTES]);
