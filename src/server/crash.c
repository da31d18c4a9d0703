#include "crash.h"

#include <dlfcn.h>
#include <execinfo.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "skerry/base/log.h"

enum { MAX_FRAMES = 64, REPORT_SECONDS = 5 };

/* Logging is not safe in a signal handler, but the process is lost anyway. The alarm ends it if the
 * crash left a lock held. */
static void report(int number, siginfo_t *information, void *context)
{
    (void)context;
    alarm(REPORT_SECONDS);
    log_set_level(LOG_WARNING);
    log_line(LOG_WARNING,
             "Skerry %s crashed by signal %d (%s), at address %p. Backtrace:", SKERRY_VERSION,
             number, sigdescr_np(number), information->si_code > 0 ? information->si_addr : NULL);

    void *frames[MAX_FRAMES];
    int count = backtrace(frames, MAX_FRAMES);
    for (int i = 1; i < count; i++) {
        Dl_info place = {.dli_fname = "?"};
        dladdr(frames[i], &place);
        log_line(LOG_WARNING, "  %s +0x%tx %s", place.dli_fname,
                 (char *)frames[i] - (char *)place.dli_fbase,
                 place.dli_sname ? place.dli_sname : "");
    }
    log_line(LOG_WARNING, "`addr2line -fie FILE OFFSET` names each place");
    raise(number);
}

void crash_reports_enable(void)
{
    /* The first call loads the unwinder, which allocates. */
    void *frame;
    backtrace(&frame, 1);

    static const int numbers[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT};
    struct sigaction action = {.sa_sigaction = report,
                               .sa_flags = (int)(SA_SIGINFO | SA_RESETHAND)};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        struct sigaction old;
        if (sigaction(numbers[i], NULL, &old) == 0 && old.sa_handler == SIG_DFL)
            sigaction(numbers[i], &action, NULL);
    }
}
