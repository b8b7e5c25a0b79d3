// Ends the process, with exit code 1, if the main thread is held up for 15 s while the node stops.
// A worker that is stuck may hold a lock which the main thread needs. For the main thread only.
#pragma once

// Further calls do nothing.
void watchdog_start(void);

// Starts the 15 s again.
void watchdog_feed(void);

// Accepts a watchdog that never started.
void watchdog_end(void);
