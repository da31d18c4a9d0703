/* How many CPUs this process can keep busy. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

/* The lesser of the affinity mask's count and the cgroup quota. At least 1. */
int64_t cpus_usable(void);

/* The tightest quota, of version 1 or 2, on the process's cgroup or one above it, rounded up to
 * whole CPUs; INT64_MAX if there is none. Takes the text of /proc/self/cgroup and mountinfo. */
int64_t cpus_in_cgroup_quota(struct bytes memberships, struct bytes mounts);
