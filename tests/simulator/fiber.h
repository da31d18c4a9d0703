/* Coroutines, each with its own stack. Only the thread's own stack resumes them. */
#pragma once

struct fiber;

/* `body` starts at the first resume. */
struct fiber *fiber_create(void (*body)(void *argument), void *argument);

/* Its body must have returned. */
void fiber_destroy(struct fiber *fiber);

/* Runs the fiber until it suspends itself or its body returns. */
void fiber_resume(struct fiber *fiber);
void fiber_suspend(void);
