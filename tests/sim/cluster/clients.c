// Makes calls, and writes down the answers.
#include "tests/sim/cluster/clients.h"

#include "common/util.h"
#include "tests/sim/cluster/process.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    CLIENTS = 6,
    PIPELINE_DEPTH = 6,
    SMALL_BYTES = 24,
    LARGE_BYTES = 3000,
    UNASKED_BYTES = 1000, // so a large value has to ask for room
    FLUSHED_DB = 1,       // every sixth hot key lives there
};

struct request {
    struct op ops[2];
    struct request *next;
    size_t first_call, call_count;
    bool submitted, done;
    char keys[2][16];
    char values[2][LARGE_BYTES];
};

struct client {
    struct flow flow;
    struct clients *all;
    uint64_t id;
    struct thread *thread; // or NULL
    struct request *requests;
    size_t open;
    bool retired, wants_resume;
};

struct clients {
    struct world *world;
    struct history *history;
    struct client each[CLIENTS + 1]; // the last one calls each key
    uint64_t last_id;
    bool stopped;
};

static unsigned db_of(unsigned key) {
    return key < HOT_KEYS && key % 6 == 5 ? FLUSHED_DB : 0;
}

// Hot keys come in pairs that share a slot.
static struct bytes name_key(char *name, unsigned key) {
    return bytes_of(name,
                    (size_t)snprintf(name, 16, "{%u}%u", key < HOT_KEYS ? key / 2 : key, key));
}

static struct call *record_call(struct client *client, enum call_kind kind, unsigned key) {
    struct history *history = client->all->history;
    size_t count = history->count++;
    if ((count & (count - 1)) == 0) {
        history->calls = must_realloc(history->calls, (2 * count + 1) * sizeof(struct call));
    }
    history->calls[count] = (struct call){.kind = kind,
                                          .key = key,
                                          .host = client->thread->process->host,
                                          .client = client->id,
                                          .began = ++history->moments,
                                          .ended = UINT64_MAX,
                                          .began_ms = client->all->world->now_ms,
                                          .ended_ms = INT64_MAX,
                                          .value = kind == CALL_SET ? (int64_t)count + 1 : 0};
    return &history->calls[count];
}

static struct request *open_request(struct client *client) {
    struct request **place = &client->requests;
    while (*place) {
        place = &(*place)->next;
    }
    *place = must_calloc(1, sizeof **place);
    (*place)->first_call = client->all->history->count;
    (*place)->ops[0].flow = &client->flow;
    (*place)->ops[0].limit_bytes = UNASKED_BYTES;
    client->open++;
    process_wake(client->thread->process, client->thread->index);
    return *place;
}

static void add_op(struct client *client, struct request *request, enum call_kind kind,
                   unsigned key) {
    static const enum op_kind kinds[] = {OP_GET, OP_SET, OP_DELETE, OP_TOUCH, OP_INCR};
    struct world *world = client->all->world;
    size_t index = request->call_count++;
    struct op *op = &request->ops[index];
    struct call *call = record_call(client, kind, key);
    request->ops[0].group_rest = (uint32_t)index;
    op->kind = kinds[kind];
    op->key =
        (struct store_key){.bytes = name_key(request->keys[index], key), .db = (uint8_t)db_of(key)};
    op->options = kind == CALL_GET ? OP_WANT_VALUE : 0;
    op->number = kind == CALL_INCR;
    op->expire_ms = kind == CALL_EXPIRE ? OP_EXPIRED : 0;
    if (kind != CALL_SET) {
        return;
    }
    (void)snprintf(request->values[index], SMALL_BYTES, "%" PRId64, call->value);
    op->value =
        bytes_of(request->values[index], world_chance(world, 15) ? LARGE_BYTES : SMALL_BYTES);
    if (key < HOT_KEYS && world_chance(world, 10)) {
        call->ttl_ms = world_between(world, 100, 4000);
        op->expire_ms = process_clock_ms(client->thread->process) + call->ttl_ms;
    }
}

// To the checker, a flush deletes each key that it covers.
static void add_flush(struct client *client, struct request *request, unsigned key) {
    unsigned mask = client->all->world->shape.slot_count - 1;
    struct op *op = request->ops;
    op->kind = OP_SLOT_FLUSH;
    op->number = 1 << FLUSHED_DB;
    op->key.slot = ring_slot_of(name_key(request->keys[0], key)) & mask;
    for (unsigned each = 0; each < HOT_KEYS; each++) {
        if (db_of(each) &&
            (ring_slot_of(name_key(request->keys[0], each)) & mask) == op->key.slot) {
            record_call(client, CALL_DELETE, each);
            request->call_count++;
        }
    }
}

static void make_request(struct client *client, unsigned key) {
    struct world *world = client->all->world;
    struct request *request = open_request(client);
    int64_t dice = world_between(world, 0, 99);
    if (dice < 8) {
        add_op(client, request, CALL_INCR, HOT_KEYS + key % COUNTER_KEYS);
    } else if (dice < 18) {
        add_op(client, request, CALL_GET,
               (unsigned)world_between(world, FIRST_COLD_KEY, ALL_KEYS - 1));
    } else if (dice < 20) {
        add_flush(client, request, key - key % 6 + 5);
    } else if (dice < 25) {
        add_op(client, request, dice < 23 ? CALL_DELETE : CALL_EXPIRE, key);
    } else {
        add_op(client, request, dice < 50 ? CALL_SET : CALL_GET, key);
        if (world_chance(world, 10)) {
            add_op(client, request, world_chance(world, 50) ? CALL_SET : CALL_GET,
                   key ^ world_chance(world, 70));
        }
    }
}

static void record_answer(struct clients *all, struct call *call, const struct op_result *result) {
    static const char *const names[] = {"get", "set", "delete", "expire", "incr"};
    call->answered = true;
    call->status = result->status;
    call->ended = ++all->history->moments;
    call->ended_ms = all->world->now_ms;
    call->outcome = result->status <= OP_MISS              ? OUTCOME_DONE
                    : result->status == OP_OUTCOME_UNKNOWN ? OUTCOME_UNKNOWN
                                                           : OUTCOME_REFUSED;
    if (call->kind == CALL_INCR) {
        call->value = result->number;
    } else if (call->kind == CALL_GET && result->status == OP_OK) {
        bool whole = result->value.size == SMALL_BYTES || result->value.size == LARGE_BYTES;
        call->value = whole ? strtoll((const char *)result->value.data, NULL, 10) : -1;
    }
    world_trace(all->world, "  call %td n%u %s key %u since %" PRId64 ": %" PRId64 " (%.15s)",
                call - all->history->calls + 1, call->host, names[call->kind], call->key,
                call->began_ms, call->value, op_status_text(result->status));
}

static void on_done(struct op *op) {
    struct client *client = CONTAINER_OF(op->flow, struct client, flow);
    struct request *request = CONTAINER_OF(op, struct request, ops);
    if (request->done) {
        world_violation(client->all->world, "an operation was answered twice");
    }
    request->done = true;
    client->open--;
    for (size_t i = 0; i < request->call_count; i++) {
        record_answer(client->all, &client->all->history->calls[request->first_call + i],
                      &op[MIN_OF(i, op->group_rest)].result);
    }
}

static enum flow_admission on_admit(struct op *op, size_t size_bytes) {
    (void)size_bytes;
    struct client *client = CONTAINER_OF(op->flow, struct client, flow);
    if (world_chance(client->all->world, 70)) {
        return FLOW_ADMIT;
    }
    client->wants_resume = true;
    process_wake(client->thread->process, client->thread->index);
    return FLOW_WAIT;
}

static void connect_to(struct client *client, struct process *process) {
    client->flow = (struct flow){.done = on_done, .admit = on_admit};
    client->id = ++client->all->last_id;
    client->retired = false;
    client->thread = &process->threads[world_between(process->world, 0, process->self.workers - 1)];
}

static void free_requests(struct client *client, bool unanswered_too) {
    for (struct request **place = &client->requests; *place;) {
        struct request *request = *place;
        if (request->done || unanswered_too) {
            *place = request->next;
            op_release(&request->ops[0]);
            op_release(&request->ops[1]);
            free(request);
        } else {
            place = &request->next;
        }
    }
}

static void think(struct world *world, void *subject) {
    struct client *client = subject;
    if (client->all->stopped) {
        return;
    }
    world_after(world, world_between(world, 1, 150), think, client);
    struct process *process = world->hosts[world_between(world, 0, world->host_count - 1)].process;
    if (!client->open && process && !process->leaving &&
        (!client->thread || world_chance(world, 10))) {
        connect_to(client, process);
    }
    // A burst stays on one key more often than not, to put its order to the test.
    unsigned key = 0;
    for (int64_t i = 0, count = world_between(world, 1, 3);
         i < count && client->thread && !client->retired && client->open < PIPELINE_DEPTH; i++) {
        key = i && world_chance(world, 60) ? key : (unsigned)world_between(world, 0, HOT_KEYS - 1);
        make_request(client, key);
    }
}

void clients_start(struct world *world, struct history *history) {
    struct clients *all = world->clients = world_allocate(world, sizeof *all);
    all->world = world;
    all->history = history;
    for (size_t i = 0; i <= CLIENTS; i++) {
        all->each[i].all = all;
        if (i < CLIENTS) {
            world_after(world, 0, think, &all->each[i]);
        }
    }
}

void clients_stop(struct world *world) {
    world->clients->stopped = true;
}

void clients_call_each_key(struct process *process, enum call_kind kind, unsigned first) {
    struct client *client = &process->world->clients->each[CLIENTS];
    connect_to(client, process);
    for (unsigned key = first; key < ALL_KEYS; key++) {
        if (key < HOT_KEYS || key >= FIRST_COLD_KEY) {
            add_op(client, open_request(client), kind, key);
        }
    }
}

bool clients_idle(const struct world *world) {
    for (size_t i = 0; i <= CLIENTS; i++) {
        if (world->clients->each[i].open) {
            return false;
        }
    }
    return true;
}

void clients_submit(struct thread *thread) {
    struct clients *all = thread->process->world->clients;
    for (size_t i = 0; all && i <= CLIENTS; i++) {
        struct client *client = &all->each[i];
        if (client->thread != thread) {
            continue;
        }
        if (client->wants_resume) {
            client->wants_resume = false;
            cluster_resume(thread->cluster, &client->flow);
        }
        for (struct request *request = client->requests; request; request = request->next) {
            if (!request->submitted) {
                request->submitted = true;
                cluster_submit(thread->cluster, (struct op *[]){request->ops}, 1);
            }
        }
        free_requests(client, false);
    }
}

static bool is_on(const struct client *client, const struct process *process) {
    return client->thread && client->thread->process == process;
}

bool clients_retire(struct process *process) {
    bool answered = true;
    for (size_t i = 0; i <= CLIENTS; i++) {
        struct client *client = &process->world->clients->each[i];
        if (is_on(client, process)) {
            client->retired = true;
            answered &= !client->open;
        }
    }
    return answered;
}

void clients_abandon(struct process *process) {
    struct clients *all = process->world->clients;
    for (size_t i = 0; all && i <= CLIENTS; i++) {
        struct client *client = &all->each[i];
        if (client->thread && is_on(client, process)) {
            client->thread = NULL;
            client->open = 0;
        }
        if (!client->thread) {
            free_requests(client, true);
        }
    }
}
