#include "system_log.h"

#include <stdio.h>
#include <syslog.h>

const char *const system_log_facilities[] = {"user",   "local0", "local1", "local2", "local3",
                                             "local4", "local5", "local6", "local7", NULL};

void system_log_open(const char *name, unsigned facility)
{
    static const int codes[] = {LOG_USER,   LOG_LOCAL0, LOG_LOCAL1, LOG_LOCAL2, LOG_LOCAL3,
                                LOG_LOCAL4, LOG_LOCAL5, LOG_LOCAL6, LOG_LOCAL7};
    static char kept_name[64];
    snprintf(kept_name, sizeof kept_name, "%s", name);
    openlog(kept_name, LOG_PID, codes[facility]);
}

void system_log_write(unsigned level, const char *message)
{
    static const int priorities[] = {LOG_DEBUG, LOG_INFO, LOG_NOTICE, LOG_WARNING};
    syslog(priorities[level], "%s", message);
}
