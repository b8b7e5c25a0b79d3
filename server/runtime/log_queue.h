// Gives the log a thread of its own, so that no other thread waits for whoever reads standard
// error. Lines keep their order. Those that find the queue full are dropped and counted, and a line
// in their place says how many. Like standard error, there is one for the whole process.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Call once, before other threads start. The thread inherits the caller's signal mask, and lasts as
// long as the process. From then on, exit and abort call log_queue_flush. Returns false, with
// errno set, if the thread cannot start.
bool log_queue_start(void);

// Waits until every line is written, but for a second at most. A signal handler may call it.
void log_queue_flush(void);

// How many lines have been dropped, or could not be written. Any thread may call.
uint64_t log_queue_dropped(void);
