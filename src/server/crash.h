#pragma once

/* From now on a crash logs the version and a backtrace before it ends the process as it would have.
 * A handler that is there already, such as a sanitizer's, stays. */
void crash_reports_enable(void);
