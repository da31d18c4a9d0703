/* SKERRY_VERSION comes from the build. */
#pragma once

/* The Redis release whose behaviour Skerry follows. Clients choose their features by it. */
#define COMPATIBLE_REDIS_VERSION "7.4.0"
