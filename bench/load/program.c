#include "program.h"

#include <errno.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "skerry/base/buffer.h"
#include "skerry/base/number.h"

static atomic_bool is_stopping; /* set by the signal handler; orders nothing */

void program_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    struct buffer reason = {0};
    buffer_vprintf(&reason, format, arguments);
    va_end(arguments);
    fprintf(stderr, "%s: %s\n", program_invocation_short_name, buffer_text(&reason));
    _exit(1);
}

uint64_t program_number(const char *name, const char *text, uint64_t least, uint64_t most)
{
    uint64_t value;
    if (!number_parse_unsigned(bytes_of(text), &value) || value < least || value > most)
        program_fail("%s must be from %" PRIu64 " to %" PRIu64 ", not '%s'", name, least, most,
                     text);
    return value;
}

int program_connect(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    int on = 1, descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (descriptor < 0 || setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
        connect(descriptor, (struct sockaddr *)&address, sizeof address) != 0)
        program_fail("cannot connect to port %u: %s", port, strerror(errno));
    return descriptor;
}

static void note_signal(int number)
{
    (void)number;
    atomic_store_explicit(&is_stopping, true, memory_order_relaxed);
}

void program_announce_ready(void)
{
    /* The handler serves once, so a second signal ends a program whose server does not answer. */
    struct sigaction action = {.sa_handler = note_signal,
                               .sa_flags = (int)(SA_RESTART | SA_RESETHAND)};
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGINT, &action, NULL);
    puts("ready");
    fflush(stdout);
}

bool program_is_stopping(void)
{
    return atomic_load_explicit(&is_stopping, memory_order_relaxed);
}
