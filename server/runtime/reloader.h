// Runs reloads on a thread of their own, so that a file which blocks, on a hung mount for example,
// cannot keep the main thread from its signals. For the main thread.
#pragma once

#include <stdbool.h>

struct reloader;

// The thread starts when it is first needed, with the signal mask of that moment.
struct reloader *reloader_new(void (*reload)(void *context), void *context);

// Has `reload` called, after any call that is under way. Does not wait.
void reloader_ask(struct reloader *reloader);

// Waits up to a second for a reload to end. If it does not, this returns false, and all that
// `reload` uses must then last as long as the process.
bool reloader_free(struct reloader *reloader);
