/* The figures that INFO and MEMORY STATS both give. */
#pragma once

#include "server.h"
#include "skerry/base/allocator.h"

struct memory_report {
    uint64_t used_bytes;
    uint64_t peak_bytes;
    uint64_t resident_bytes; /* of the process; 0 if the system does not tell */
    uint64_t overhead_bytes; /* what start-up took, and the keyspace's tables */
    uint64_t dataset_bytes;  /* the rest of what is used */
    uint64_t key_count;
    double peak_percent;    /* used, of the peak */
    double dataset_percent; /* of what came after start-up */
    struct allocator_statistics allocator;
};

/* For an ALL_SHARDS command. */
struct memory_report memory_report_read(struct call *call, const struct server *server);

/* Of the process; 0 if the system does not tell. */
uint64_t memory_resident_bytes(void);

/* How much memory the machine has. */
uint64_t memory_system_bytes(void);

static inline double memory_ratio(uint64_t bytes, uint64_t base_bytes)
{
    return base_bytes ? (double)bytes / (double)base_bytes : 0;
}
