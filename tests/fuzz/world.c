#include "world.h"

#include <dlfcn.h>
#include <glob.h>
#include <stdarg.h>
#include <sys/syscall.h>

#include "skerry/base/random.h"
#include "skerry/base/text_file.h"

enum { READING_US = 50 };

#define START_MS INT64_C(1800000000000)

int64_t __wrap_clock_wall_ms(void);
int64_t __wrap_clock_wall_us(void);
int64_t __wrap_clock_steady_us(void);
uint64_t __wrap_ticks_of_steady_clock(void);
void __wrap_ticks_calibrate(void);
unsigned __wrap_cpus_usable(void);
bool __wrap_text_file_load(const char *path, struct buffer *text, struct buffer *error);
bool __wrap_text_file_replace(const char *path, struct bytes contents);
int __wrap_glob(const char *pattern, int flags, void *on_error, glob_t *found);
long syscall(long number, ...);

struct world world;

void world_reset(void)
{
    world = (struct world){START_MS, READING_US};
    random_seed(1);
}

int64_t __wrap_clock_wall_ms(void)
{
    return world.wall_ms;
}

int64_t __wrap_clock_wall_us(void)
{
    return world.wall_ms * 1000;
}

int64_t __wrap_clock_steady_us(void)
{
    return world.steady_us += READING_US;
}

uint64_t __wrap_ticks_of_steady_clock(void)
{
    return (uint64_t)world.steady_us * 1000;
}

/* Uncalibrated, ticks come from the steady clock instead of the CPU. */
void __wrap_ticks_calibrate(void)
{
}

unsigned __wrap_cpus_usable(void)
{
    return 1;
}

/* LuaJIT gets the seed of its hashes this way, and that decides the order of a table's keys. It is
 * a shared library, so the linker cannot redirect it: this takes the place of libc's function. */
long syscall(long number, ...)
{
    long words[6];
    va_list arguments;
    va_start(arguments, number);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = va_arg(arguments, long);
    va_end(arguments);
    if (number == SYS_getrandom) {
        memset((void *)words[0], 1, (size_t)words[1]);
        return words[1];
    }
    long (*real)(long, ...) = (long (*)(long, ...))dlsym(RTLD_NEXT, "syscall");
    return real(number, words[0], words[1], words[2], words[3], words[4], words[5]);
}

bool __wrap_text_file_load(const char *path, struct buffer *text, struct buffer *error)
{
    text->size = 0;
    buffer_append(text, buffer_bytes(&world.file));
    return text_decode(text) || FAILURE(error, "cannot read %s", path);
}

bool __wrap_text_file_replace(const char *path, struct bytes contents)
{
    (void)path;
    world.file.size = 0;
    buffer_append(&world.file, contents);
    return true;
}

/* So `include` finds nothing. */
int __wrap_glob(const char *pattern, int flags, void *on_error, glob_t *found)
{
    (void)pattern, (void)flags, (void)on_error;
    *found = (glob_t){0};
    return GLOB_NOMATCH;
}

int __wrap_glob64(const char *pattern, int flags, void *on_error, glob_t *found)
    __attribute__((alias("__wrap_glob")));
