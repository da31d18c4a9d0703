/* A fortified siglongjmp refuses to go to another stack. */
#undef _FORTIFY_SOURCE

#include "fiber.h"

#include <setjmp.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

/* AddressSanitizer has to be told which stack is in use. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#define BEGIN_SWITCH __sanitizer_start_switch_fiber
#define END_SWITCH __sanitizer_finish_switch_fiber
#else
#define BEGIN_SWITCH(saved, stack, size) ((void)(saved))
#define END_SWITCH(saved, old_stack, old_size) ((void)(saved), (void)(old_stack), (void)(old_size))
#endif

enum { STACK_BYTES = 256 * 1024, GUARD_BYTES = 64 * 1024 };

struct fiber {
    ucontext_t context;
    sigjmp_buf place;
    const void *stack;
    size_t stack_size;
    void *sanitizer_state;
    void (*body)(void *argument);
    void *argument;
    bool has_started, has_returned;
};

static struct fiber thread;
static struct fiber *running = &thread, *previous;

static void arrive(void)
{
    END_SWITCH(running->sanitizer_state, &previous->stack, &previous->stack_size);
}

/* A context only starts a fiber, because switching to one costs a system call. */
static void switch_to(struct fiber *next)
{
    if (sigsetjmp(running->place, 0)) {
        arrive();
        return;
    }
    previous = running;
    running = next;
    BEGIN_SWITCH(previous->has_returned ? NULL : &previous->sanitizer_state, next->stack,
                 next->stack_size);
    previous->has_started = true;
    if (next->has_started)
        siglongjmp(next->place, 1);
    setcontext(&next->context);
}

static void start(void)
{
    arrive();
    running->body(running->argument);
    running->has_returned = true;
    fiber_suspend();
}

struct fiber *fiber_create(void (*body)(void *argument), void *argument)
{
    char *guard = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    INVARIANT(guard != MAP_FAILED);
    char *stack = guard + GUARD_BYTES;
    INVARIANT(mprotect(stack, STACK_BYTES, PROT_READ | PROT_WRITE) == 0);

    struct fiber *fiber = memory_alloc(sizeof *fiber);
    *fiber = (struct fiber){
        .stack = stack, .stack_size = STACK_BYTES, .body = body, .argument = argument};
    getcontext(&fiber->context);
    fiber->context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    makecontext(&fiber->context, start, 0);
    return fiber;
}

void fiber_destroy(struct fiber *fiber)
{
    INVARIANT(fiber->has_returned);
    munmap((char *)fiber->stack - GUARD_BYTES, GUARD_BYTES + STACK_BYTES);
    memory_free(fiber, sizeof *fiber);
}

void fiber_resume(struct fiber *fiber)
{
    INVARIANT(running == &thread && !fiber->has_returned);
    switch_to(fiber);
}

void fiber_suspend(void)
{
    switch_to(&thread);
}
