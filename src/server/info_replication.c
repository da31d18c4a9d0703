/* INFO about other servers: replication and cluster. */
#include "info.h"

void info_write_replication(struct report *report)
{
    info_add_field(report, "role", "master");
    info_add_count(report, "connected_slaves", 0);
}

void info_write_cluster(struct report *report)
{
    info_add_count(report, "cluster_enabled", 0);
}
