// Connections, and the requests that are under way on them.
#include "tests/sim/cluster/clients.h"

#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/answers.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/results.h"
#include "tests/sim/cluster/survey.h"

enum {
    ROAMING_CLIENTS = 6,
    PIPELINE_DEPTH = 5,
    UNASKED_BYTES = 1000, // so a large value has to ask for room
    RESTING_MS = 50,      // how soon a client notices that there is a pace again
    BATCH = 16,
};

struct client {
    struct flow flow;
    struct world *world;
    struct client *next;
    uint64_t id;
    struct thread *thread; // or NULL
    struct request *requests, **requests_end;
    size_t open;
    bool retired, wants_resume;
};

struct clients {
    struct client *first;
    uint64_t last_id;
    int64_t pace_ms;
};

struct world *client_world(const struct client *client) {
    return client->world;
}

struct request *client_requests(const struct client *client) {
    return client->requests;
}

struct request *client_request(struct client *client, const char *name) {
    struct request *request = must_calloc(1, sizeof *request);
    request->action = name;
    request->process = client->thread->process;
    request->client = client->id;
    request->began = history_moment(client->world->history);
    request->began_ms = client->world->now_ms;
    request->rounds = survey_rounds(request->process);
    request->alone = !client->open++;
    request->ops->flow = &client->flow;
    request->ops->limit_bytes = UNASKED_BYTES;
    *client->requests_end = request;
    client->requests_end = &request->next;
    process_wake(request->process, client->thread->index);
    return request;
}

void client_sweep(struct client *client, action *act, enum key_kind kind) {
    const struct keys *keys = client->world->keys;
    for (unsigned key = keys->first[kind]; key < keys->first[kind + 1];
         key += kind == KEY_TWIN ? 2 : 1) {
        act(client, key);
    }
}

static void on_done(struct op *op) {
    struct client *client = CONTAINER_OF(op->flow, struct client, flow);
    struct request *request = CONTAINER_OF(op, struct request, ops);
    if (request->done) {
        world_violation(client->world, "an operation was answered twice");
    }
    request->done = true;
    client->open--;
    answers_check(request);
    results_record(request);
}

static enum flow_admission on_admit(struct op *op, size_t size_bytes) {
    (void)size_bytes;
    struct client *client = CONTAINER_OF(op->flow, struct client, flow);
    if (world_chance(client->world, 70)) {
        return FLOW_ADMIT;
    }
    client->wants_resume = true;
    process_wake(client->thread->process, client->thread->index);
    return FLOW_WAIT;
}

static void free_requests(struct client *client, bool unanswered_too) {
    struct request **place = &client->requests;
    while (*place) {
        struct request *request = *place;
        if (!request->done && unanswered_too && request->submitted) {
            results_record(request);
        }
        if (request->done || unanswered_too) {
            *place = request->next;
            request_free(request);
        } else {
            place = &request->next;
        }
    }
    client->requests_end = place;
}

static void connect_to(struct client *client, struct process *process) {
    client->flow = (struct flow){.done = on_done, .admit = on_admit};
    client->id = ++client->world->clients->last_id;
    client->retired = false;
    client->thread = &process->threads[world_between(process->world, 0, process->self.workers - 1)];
}

static void think(struct world *world, void *subject) {
    struct client *client = subject;
    int64_t pace_ms = world->clients->pace_ms;
    world_after(world, world_between(world, 1, pace_ms ? pace_ms : RESTING_MS), think, client);
    if (!pace_ms) {
        return;
    }
    const struct host *host = &world->hosts[world_between(world, 0, world->host_count - 1)];
    if (!client->open && host->process && !host->process->leaving && !host->shunned &&
        (!client->thread || world_chance(world, 10))) {
        connect_to(client, host->process);
    }
    if (client->thread && !client->retired && client->open < PIPELINE_DEPTH) {
        actions_burst(client);
    }
}

static struct client *add_client(struct world *world) {
    struct client *client = world_allocate(world, sizeof *client);
    client->world = world;
    client->requests_end = &client->requests;
    client->next = world->clients->first;
    return world->clients->first = client;
}

void clients_start(struct world *world) {
    world->clients = world_allocate(world, sizeof *world->clients);
    for (int i = 0; i < ROAMING_CLIENTS; i++) {
        world_after(world, 0, think, add_client(world));
    }
}

int64_t clients_set_pace(struct world *world, int64_t pace_ms) {
    int64_t before_ms = world->clients->pace_ms;
    world->clients->pace_ms = pace_ms;
    return before_ms;
}

int64_t clients_pace_ms(const struct world *world) {
    return world->clients->pace_ms;
}

struct client *clients_connect(struct process *process) {
    struct client *client = add_client(process->world);
    connect_to(client, process);
    return client;
}

bool clients_idle(const struct world *world) {
    for (const struct client *client = world->clients->first; client; client = client->next) {
        if (client->open) {
            return false;
        }
    }
    return true;
}

static void submit(struct client *client) {
    struct op *batch[BATCH];
    size_t count = 0;
    for (struct request *request = client->requests; request; request = request->next) {
        if (!request->submitted) {
            request->submitted = true;
            batch[count++] = request->ops;
        }
        if (count == BATCH || (count && !request->next)) {
            cluster_submit(client->thread->cluster, batch, count);
            count = 0;
        }
    }
}

void clients_submit(struct thread *thread) {
    const struct clients *all = thread->process->world->clients;
    for (struct client *client = all->first; client; client = client->next) {
        if (client->thread != thread) {
            continue;
        }
        if (client->wants_resume) {
            client->wants_resume = false;
            cluster_resume(thread->cluster, &client->flow);
        }
        if (all->pace_ms && !client->retired && !client->open) {
            collections_chase(client, thread->process);
        }
        submit(client);
        free_requests(client, false);
    }
}

static bool is_on(const struct client *client, const struct process *process) {
    return client->thread && client->thread->process == process;
}

bool clients_retire(struct process *process) {
    bool answered = true;
    for (struct client *client = process->world->clients->first; client; client = client->next) {
        if (is_on(client, process)) {
            client->retired = true;
            answered &= !client->open;
        }
    }
    return answered;
}

void clients_abandon(struct process *process) {
    for (struct client *client = process->world->clients->first; client; client = client->next) {
        if (is_on(client, process)) {
            client->thread = NULL;
            client->open = 0;
            free_requests(client, true);
        }
    }
}
