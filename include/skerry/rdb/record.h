/* What the two stages of reading RDB have in common: splitter.h finds records, and decoder.h turns
 * them into keys. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

/* One key, still encoded. It is plain data: it may be copied to another thread, and its body to
 * another place. */
struct rdb_record {
    struct bytes body;     /* a type byte, the key's name and its value */
    uint64_t offset;       /* of the body in the file */
    int64_t deadline_ms;   /* or NO_DEADLINE */
    uint32_t database;     /* the caller checks that there is such a database */
    uint32_t idle_seconds; /* 0 if the file does not say */
    int16_t frequency;     /* the LFU counter, or -1 if the file does not say */
    bool is_valkey;        /* some type bytes mean other things in Valkey's files */
};

struct rdb_error {
    uint64_t offset;
    char reason[160];    /* printable ASCII, such as "a set has a member twice" */
    bool is_unsupported; /* as opposed to damaged: module data, or something from a later format */
};
