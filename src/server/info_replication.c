/* INFO about other servers: replication and cluster. */
#include "info.h"

void info_write_replication(struct report *report)
{
    replication_write_info(report->server->replication, &report->text);
}

void info_write_cluster(struct report *report)
{
    info_add_count(report, "cluster_enabled", 0);
}
