// Simulated clients. Each is connected to one cluster worker, pipelines its requests, and moves on
// when its node ends.
#pragma once

#include "tests/sim/cluster/request.h"

struct client;

typedef void action(struct client *client, unsigned key);

// They do nothing before clients_set_pace.
void clients_start(struct world *world);

// Sets the longest time between a client's bursts. With 0 there are none. Returns the one before.
int64_t clients_set_pace(struct world *world, int64_t pace_ms);

int64_t clients_pace_ms(const struct world *world);

// Connects one more client, which does only what it is told.
struct client *clients_connect(struct process *process);

// Whether every request has been answered.
bool clients_idle(const struct world *world);

struct world *client_world(const struct client *client);

// Adds an empty request to the client's pipeline. `name` is for people, and is not copied.
struct request *client_request(struct client *client, const char *name);

// Acts on each key of a kind.
void client_sweep(struct client *client, action *act, enum key_kind kind);

// The oldest of its requests that have not been freed, or NULL. The others follow it.
struct request *client_requests(const struct client *client);

// Submits what the clients of this cluster worker have sent.
void clients_submit(struct thread *thread);

// Makes a process's clients send it no more. Returns whether they are all answered.
bool clients_retire(struct process *process);

// The process has ended, with its clients' requests unanswered.
void clients_abandon(struct process *process);
