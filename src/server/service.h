/* What a service manager expects of the process: going to the background, a pid file, systemd's
 * notifications, watchdog and sockets. Each does nothing where it is not asked for. Functions that
 * return false append the cause to `error`. */
#pragma once

#include "config.h"
#include "skerry/net/network.h"

struct service;

/* Before any thread starts. With `daemonize`, the calling process waits until its child is serving
 * or has failed, and exits accordingly; only the child returns. NULL on failure. */
struct service *service_begin(const struct config *config, struct buffer *error);

/* Gives the network the sockets that systemd passed, if any. */
bool service_adopt_sockets(struct network *network, struct buffer *error);

/* Feeds systemd's watchdog for as long as every worker answers. */
bool service_watch(struct service *service, struct engine *engine, struct buffer *error);

void service_report_loading(struct service *service, uint64_t loaded_bytes, uint64_t total_bytes);
void service_report_ready(struct service *service);

/* Before the workers stop. */
void service_report_stopping(struct service *service);

/* After they have. `service` may be NULL. */
void service_end(struct service *service);
