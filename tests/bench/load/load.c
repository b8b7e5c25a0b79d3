// Decides which requests are sent, and when.
#include "common/ring.h"
#include "common/util.h"
#include "tests/bench/load/client.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    EVENTS = 256,
    WAIT_MS = 100,
    NS_PER_MS = 1000000,
    SILENCE_SECONDS = 60,
    MAX_IN_FLIGHT = 4000000,
};

struct run {
    struct load *load;
    struct client *clients;
    int epoll_fd;
    struct rng rng;
    uint64_t taken[LOAD_MAX_SERVERS]; // keys used in order: by server, if each has its own
    size_t in_flight;
    bool sending;
    int64_t started_ns;
    uint64_t scheduled; // these two are for a fixed rate
    size_t next_client;
};

// Returns false when the keys are used up.
static bool next_key(struct run *run, size_t server, uint64_t *number) {
    const struct load *load = run->load;
    const struct workload *workload = &load->script.workload;
    uint64_t *taken = &run->taken[load->owners.size ? server : 0];
    if (load->trace.size) {
        if (*taken >= load->trace.size / 4) {
            return false;
        }
        uint32_t stored;
        memcpy(&stored, load->trace.data + 4 * (*taken)++, sizeof stored);
        *number = be32toh(stored);
    } else if (load->in_order) {
        *number = workload->first_key + *taken;
        return (*taken)++ < workload->key_count;
    } else {
        *number = workload_draw_key(workload, &run->rng);
        return !load->requests || (*taken)++ < load->requests;
    }
    return true;
}

static bool next_request(struct run *run, size_t server, struct request *request) {
    const struct load *load = run->load;
    // A server that owns none of the keys would be tried for ever.
    for (int tries = 0; tries < RING_SLOTS; tries++) {
        uint64_t number;
        if (!next_key(run, server, &number)) {
            return false;
        }
        workload_write_key(number, request->key);
        if (!load->owners.size ||
            load->owners.data[ring_slot_of(bytes_of(request->key, WORKLOAD_KEY_BYTES))] == server) {
            request->is_get = workload_draw_is_get(&load->script.workload, &run->rng);
            return true;
        }
    }
    return false;
}

// Sends the writes that follow misses, and up to `wanted` new requests. Returns false if the keys
// ran out.
static bool send_batch(struct run *run, struct client *client, size_t wanted, int64_t due_ns) {
    static struct request batch[2 * LOAD_MAX_DEPTH];
    static struct request gets[LOAD_MAX_DEPTH];
    size_t count = 0;
    for (; client->missed.size && count < LOAD_MAX_DEPTH; count++) {
        client->missed.size -= sizeof *batch;
        memcpy(&batch[count], client->missed.data + client->missed.size, sizeof *batch);
        batch[count].is_get = false;
    }
    size_t get_count = 0;
    struct request request = {.due_ns = due_ns};
    for (; wanted && next_request(run, client->server, &request); wanted--) {
        *(request.is_get ? &gets[get_count++] : &batch[count++]) = request;
    }
    memcpy(batch + count, gets, get_count * sizeof *gets);
    count += get_count;
    if (count) {
        client_send(client, run->load, batch, count, run->epoll_fd);
        run->in_flight += count;
    }
    return wanted == 0;
}

// A request's latency counts from when it was due, however late it is sent, so a stall of the
// server shows in every request that it holds up. Returns how long to sleep.
static int send_due(struct run *run, int64_t now_ns) {
    const struct load *load = run->load;
    for (int sent = 0; sent < EVENTS && run->sending; sent++) {
        int64_t due_ns =
            run->started_ns + (int64_t)((double)run->scheduled * NS_PER_SECOND / load->rate);
        if (due_ns > now_ns) {
            return (int)MIN_OF((due_ns - now_ns) / NS_PER_MS, WAIT_MS);
        }
        if (run->in_flight > MAX_IN_FLIGHT) {
            bench_fail("the server cannot keep up with the rate");
        }
        struct client *client = &run->clients[run->next_client];
        run->next_client = run->next_client + 1 < load->connection_count ? run->next_client + 1 : 0;
        run->scheduled++;
        run->sending = send_batch(run, client, 1, due_ns);
    }
    return 0;
}

static void serve(struct run *run, const struct epoll_event *event) {
    struct client *client = event->data.ptr;
    if (event->events & EPOLLOUT) {
        client_flush(client, run->epoll_fd);
    }
    if (event->events & ~(uint32_t)EPOLLOUT) {
        run->in_flight -= client_receive(client, run->load);
        if (run->load->rate == 0 && client->flight.size == 0) {
            send_batch(run, client, run->sending ? run->load->depth : 0, bench_now_ns());
        }
    }
}

static void pump(struct run *run, const volatile sig_atomic_t *stop) {
    const struct load *load = run->load;
    int64_t end_ns = run->started_ns + (int64_t)(load->seconds * NS_PER_SECOND);
    int64_t heard_ns = run->started_ns;
    while (run->in_flight || (run->sending && load->rate > 0)) {
        int64_t now_ns = bench_now_ns();
        // Requests that are overdue are still sent, or a stall at the end would be hidden.
        bool overdue = (double)run->scheduled < load->rate * load->seconds;
        run->sending &= !*stop && (now_ns < end_ns || overdue);
        int wait_ms = load->rate > 0 && run->sending ? send_due(run, now_ns) : WAIT_MS;
        struct epoll_event events[EVENTS];
        int count = epoll_wait(run->epoll_fd, events, EVENTS, wait_ms);
        for (int i = 0; i < count; i++) {
            serve(run, &events[i]);
        }
        heard_ns = count > 0 || !run->in_flight ? now_ns : heard_ns;
        if (now_ns - heard_ns > (int64_t)SILENCE_SECONDS * NS_PER_SECOND) {
            bench_fail("no reply for %d seconds", SILENCE_SECONDS);
        }
    }
}

void load_run(struct load *load, const volatile sig_atomic_t *stop) {
    struct run run = {.load = load,
                      .clients = must_calloc(load->connection_count, sizeof *run.clients),
                      .epoll_fd = epoll_create1(0),
                      .rng = {load->seed},
                      .sending = true};
    for (size_t i = 0; i < load->connection_count; i++) {
        client_open(&run.clients[i], load, i % load->server_count, run.epoll_fd);
    }
    run.started_ns = bench_now_ns();
    for (size_t i = 0; load->rate == 0 && i < load->connection_count; i++) {
        send_batch(&run, &run.clients[i], load->depth, bench_now_ns());
    }
    pump(&run, stop);
    load->elapsed_seconds = (double)(bench_now_ns() - run.started_ns) / NS_PER_SECOND;
    for (size_t i = 0; i < load->connection_count; i++) {
        client_close(&run.clients[i]);
    }
    close(run.epoll_fd);
    free(run.clients);
}
