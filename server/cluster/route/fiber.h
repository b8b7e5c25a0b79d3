// A fiber: a function with a stack of its own, which can stop part-way and be resumed. It never
// leaves the thread that made it.
#pragma once

#include <stdbool.h>

struct fiber;

// Returns NULL if the system has no room for the stack. Pages are touched only when they are used.
struct fiber *fiber_new(void);
void fiber_free(struct fiber *fiber); // when no function is under way

// Makes `body` the function that the next fiber_resume starts. The last must have returned.
void fiber_prepare(struct fiber *fiber, void (*body)(void *context), void *context);

// Runs the function until it yields or returns. Returns true if it has returned.
bool fiber_resume(struct fiber *fiber);

// For the function: goes back to the caller of fiber_resume.
void fiber_yield(struct fiber *fiber);
