// Runs the production node and membership code as a simulated process.
#pragma once

#include "tests/sim/cluster/world.h"

// With `seeded`, it joins through every host. Without, it waits to be found.
void process_start(struct world *world, unsigned host, bool seeded);

// Its host closes its sockets, unless `silently`: then the power is off until the next start.
void process_kill(struct process *process, bool silently);

void process_pause(struct process *process);
void process_resume(struct process *process);

// Hands its slots over and then ends, as on SIGTERM.
void process_leave(struct process *process);

// Schedules a turn for one of its threads.
void process_wake(struct process *process, unsigned thread);

int64_t process_clock_ms(const struct process *process);

// Converts a time on its clock to the world's.
int64_t process_world_ms(const struct process *process, int64_t clock_ms);
