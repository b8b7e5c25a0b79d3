// Simulated clients. Each is connected to one cluster worker, pipelines its calls, and moves on
// when its node ends.
#pragma once

#include "tests/sim/cluster/history.h"

void clients_start(struct world *world, struct history *history);

// Stops new calls.
void clients_stop(struct world *world);

// Calls each key from `first` on, other than the counters, through one process.
void clients_call_each_key(struct process *process, enum call_kind kind, unsigned first);

// Whether every call has been answered.
bool clients_idle(const struct world *world);

// Submits what the clients of this cluster worker have sent.
void clients_submit(struct thread *thread);

// Makes a process's clients send it no more. Returns whether they are all answered.
bool clients_retire(struct process *process);

// The process has ended, with its clients' calls unanswered.
void clients_abandon(struct process *process);
