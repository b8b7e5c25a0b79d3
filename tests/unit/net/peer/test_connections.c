// RPCs, links and tunnels over real sockets. This file plays the workers above them.
#include "common/address.h"
#include "common/monotonic.h"
#include "common/rng.h"
#include "common/util.h"
#include "server/net/peer/links.h"
#include "server/net/peer/listener.h"
#include "server/net/peer/rpc.h"
#include "server/net/peer/tunnel.h"
#include "tests/unit/net/peer/keyed.h"
#include "tests/unit/unit.h"

#include <event2/event.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    WORKERS = 2,
    HOSTS = 3,
    UNIT_BYTES = 7, // a link takes whole units, as a cluster worker takes whole frames
};

struct link {
    struct cluster_worker *cluster;
    void *handle;
    uint64_t peer_id;
    struct buf received;
    bool closed, close_on_input;
};

struct cluster_worker {
    struct peer_links *links;
    struct link accepted; // the latest
};

struct node {
    struct view *view;
    struct keyed keyed;
    struct member member;
    struct event_base *base;
    struct peer_listener *listener;
    struct cluster_worker workers[WORKERS];
    bool frozen;
    char caller_host[ADDRESS_HOST_BYTES];
};

static struct node hosts[HOSTS];

struct view *node_view(struct node *node) {
    return node->view ? view_retain(node->view) : NULL;
}

struct link *cluster_accept(struct cluster_worker *cluster, void *handle, uint64_t peer_id,
                            unsigned number) {
    if (number == 99) {
        return NULL;
    }
    buf_free(&cluster->accepted.received);
    cluster->accepted = (struct link){.cluster = cluster, .handle = handle, .peer_id = peer_id};
    return &cluster->accepted;
}

size_t link_receive(struct link *link, struct bytes input) {
    if (link->close_on_input) {
        peer_links_close(link->cluster->links, link->handle);
    }
    size_t used = input.size - input.size % UNIT_BYTES;
    buf_append(&link->received, input.data, used);
    return used;
}

void link_closed(struct link *link) {
    link->closed = true;
}

static void turn(void) {
    for (struct node *host = hosts; host < hosts + HOSTS; host++) {
        if (host->base && !host->frozen) {
            event_base_loop(host->base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
            for (int i = 0; i < WORKERS; i++) {
                peer_links_deliver(host->workers[i].links, &host->workers[i]);
            }
        }
    }
    usleep(100);
}

#define RUN_UNTIL(condition)                                                                       \
    for (int64_t until_ms = monotonic_ms() + 60000; !(condition); turn()) {                        \
        if (monotonic_ms() > until_ms) {                                                           \
            CU_FAIL_FATAL(condition);                                                              \
        }                                                                                          \
    }

static void echo(void *context, uint64_t sender_id, const char *from_host, struct bytes request,
                 struct buf *reply) {
    struct node *host = context;
    (void)snprintf(host->caller_host, sizeof host->caller_host, "%s", from_host);
    buf_printf(reply, "%u:", (unsigned)sender_id);
    buf_append_bytes(reply, request);
}

// Host `index` has the id `index + 1`, and the address 127.0.0.(index + 2).
static struct node *start(unsigned index, const char *cluster, const char *keys) {
    struct node *host = &hosts[index];
    *host = (struct node){.member = {.id = index + 1, .weight = 1}, .base = event_base_new()};
    (void)snprintf(host->member.name, sizeof host->member.name, "n%u", index + 1);
    (void)snprintf(host->member.host, sizeof host->member.host, "127.0.0.%u", index + 2);
    host->keyed = keyed_new(host->member.id, cluster, host->member.host, keys);
    struct peer_links *workers[WORKERS];
    for (int i = 0; i < WORKERS; i++) {
        workers[i] = host->workers[i].links =
            peer_links_new(host->keyed.transport, host->base, host);
    }
    struct buf error = {0};
    struct peer_listener_config config = {10000 + getpid() % 5000, workers, WORKERS, echo, host};
    while (
        !(host->listener = peer_listener_new(host->keyed.transport, host->base, &config, &error))) {
        CU_ASSERT_FATAL(++config.port < 16000);
    }
    host->member.peer_port = config.port;
    buf_free(&error);
    return host;
}

static void stop(struct node *host) {
    if (!host->base) {
        return;
    }
    peer_listener_free(host->listener);
    for (int i = 0; i < WORKERS; i++) {
        peer_links_free(host->workers[i].links);
        buf_free(&host->workers[i].accepted.received);
    }
    event_base_free(host->base);
    host->base = NULL;
    view_release(host->view);
    keyed_free(&host->keyed);
}

static void stop_all(void) {
    for (int i = 0; i < HOSTS; i++) {
        stop(&hosts[i]);
    }
}

struct result {
    bool done;
    struct peer_outcome outcome;
    char reply[16];
};

static void note_result(void *context, const struct peer_outcome *outcome, struct bytes reply) {
    struct result *result = context;
    *result = (struct result){.done = true, .outcome = *outcome};
    if (reply.size) {
        memcpy(result->reply, reply.data, MIN_OF(reply.size, sizeof result->reply - 1));
    }
}

static struct result rpc(struct node *from, const struct node *to, uint64_t recipient_id) {
    struct result result = {0};
    struct peer_rpc_config config = {
        to->member.host,         to->member.peer_port, recipient_id, bytes_of_text("ping"),
        to->frozen ? 50 : 30000, note_result,          &result};
    peer_rpc_start(from->keyed.transport, from->base, &config);
    CU_ASSERT_FALSE(result.done);
    RUN_UNTIL(result.done);
    return result;
}

static void a_call_needs_the_same_key(void) {
    const char *keys[] = {NULL, KEY_A, KEY_B};
    for (int i = 0; i < 9; i++) {
        struct node *from = start(0, "c", keys[i / 3]);
        struct node *to = start(1, "c", keys[i % 3]);
        struct result result = rpc(from, to, 2);
        bool same = i / 3 == i % 3;
        CU_ASSERT_EQUAL(result.outcome.status, same ? PEER_OK : PEER_WRONG_KEY);
        CU_ASSERT_STRING_EQUAL(result.reply, same ? "1:ping" : "");
        CU_ASSERT_STRING_EQUAL(to->caller_host, same ? from->member.host : "");
        stop_all();
    }
}

static void a_call_tells_its_failures_apart(void) {
    struct node *from = start(0, "c", KEY_A);
    struct node *to = start(1, "c", KEY_B KEY_A);
    CU_ASSERT_EQUAL(rpc(from, to, 0).outcome.id, 2);
    struct peer_outcome outcome = rpc(from, to, 77).outcome;
    CU_ASSERT(outcome.status == PEER_WRONG_RECIPIENT && outcome.id == 2);
    CU_ASSERT_STRING_EQUAL(outcome.name, "n2");
    outcome = rpc(from, start(2, "other", KEY_A), 0).outcome;
    CU_ASSERT(outcome.status == PEER_WRONG_CLUSTER && strstr(outcome.cause, "\"other\""));
    to->frozen = true;
    CU_ASSERT_EQUAL(rpc(from, to, 2).outcome.status, PEER_TIMED_OUT);
    stop(to);
    to->frozen = false;
    CU_ASSERT_EQUAL(rpc(from, to, 2).outcome.status, PEER_REFUSED);
    strcpy(to->member.host, "no address");
    CU_ASSERT_EQUAL(rpc(from, to, 2).outcome.status, PEER_FAILED);
    stop_all();
}

static void a_node_that_dies_during_a_call_is_found_refusing(void) {
    struct node *from = start(0, "c", NULL);
    struct node *to = start(1, "c", NULL);
    struct result result = {0};
    struct peer_rpc_config config = {to->member.host,     to->member.peer_port, 2,
                                     .timeout_ms = 30000, note_result,          &result};
    peer_rpc_start(from->keyed.transport, from->base, &config);
    stop(to);
    RUN_UNTIL(result.done);
    CU_ASSERT_EQUAL(result.outcome.status, PEER_REFUSED);
    stop_all();
}

static void dial(struct link *link, const struct node *to, const struct node *via,
                 unsigned number) {
    *link = (struct link){.cluster = &hosts[0].workers[0]};
    link->handle =
        peer_links_dial(link->cluster->links, link, &to->member, via ? &via->member : NULL, number);
}

static void send_on(struct link *link, struct bytes bytes) {
    peer_links_send(link->cluster->links, link->handle, bytes);
}

static void let_tunnel(struct node *via, const struct node *to) {
    struct member members[] = {via->member, to->member};
    via->view = view_new(members, 2, via->member.id, (struct ring_shape){1, 16, 1});
}

// Sends pieces of all sizes both ways, the first before the link is open.
static void exchange_bytes(struct link *near, struct link *far, struct rng *rng) {
    struct buf sent = {0};
    while (sent.size < (size_t)UNIT_BYTES << 20) {
        uint64_t word = rng_next(rng);
        buf_append(&sent, &word, UNIT_BYTES);
    }
    size_t at[2] = {UNIT_BYTES, 0};
    send_on(near, bytes_of(sent.data, UNIT_BYTES));
    RUN_UNTIL(far->received.size);
    for (; at[0] < sent.size || at[1] < sent.size; turn()) {
        for (int i = 0; i < 2; i++) {
            size_t size = rng_below(rng, (size_t)2 << rng_below(rng, 23));
            size = MIN_OF(size, sent.size - at[i]);
            send_on(i ? far : near, bytes_of(sent.data + at[i], size));
            at[i] += size;
        }
    }
    RUN_UNTIL(near->received.size == sent.size && far->received.size == sent.size);
    CU_ASSERT(bytes_equal(buf_bytes(&near->received), buf_bytes(&sent)));
    CU_ASSERT(bytes_equal(buf_bytes(&far->received), buf_bytes(&sent)));
    buf_free(&near->received);
    buf_free(&sent);
}

static void links_carry_every_byte_direct_or_tunnelled(void) {
    struct rng rng = {unit_seed()};
    for (int i = 0; i < 4; i++) {
        const char *keys = i & 1 ? KEY_A : NULL;
        start(0, "c", keys);
        struct node *to = start(1, "c", keys);
        let_tunnel(start(2, "c", keys), to);
        struct link near;
        struct link *far = &to->workers[5 % WORKERS].accepted;
        dial(&near, to, i & 2 ? &hosts[2] : NULL, 5);
        exchange_bytes(&near, far, &rng);
        CU_ASSERT_EQUAL(far->peer_id, 1);
        far->close_on_input = true;
        send_on(&near, bytes_of_text("goodbye"));
        RUN_UNTIL(near.closed);
        CU_ASSERT_FALSE(far->closed);
        stop_all();
    }
}

static void a_link_that_cannot_be_made_is_closed_later(void) {
    start(0, "c", NULL);
    struct node *to = start(1, "c", NULL);
    struct node *via = start(2, "c", NULL);
    struct link links[4];
    dial(&links[0], to, NULL, 99);
    dial(&links[1], to, via, 0); // which has no view
    RUN_UNTIL(links[0].closed && links[1].closed);
    let_tunnel(via, &hosts[0]);
    dial(&links[2], to, via, 0); // which is not in its view
    to->member.id = 77;
    dial(&links[3], to, NULL, 0);
    CU_ASSERT_FALSE(links[3].closed);
    RUN_UNTIL(links[2].closed && links[3].closed);
    CU_ASSERT_PTR_NULL(to->workers[0].accepted.handle);
    stop_all();
}

static void tunnels_are_bounded_in_number(void) {
    start(0, "c", NULL);
    struct node *to = start(1, "c", NULL);
    let_tunnel(start(2, "c", NULL), to);
    static struct link links[TUNNELS_MAX + 1];
    for (int i = 0; i <= TUNNELS_MAX; i++) {
        to->workers[0].accepted.handle = NULL;
        dial(&links[i], to, &hosts[2], 0);
        RUN_UNTIL(to->workers[0].accepted.handle || links[i].closed);
        CU_ASSERT_EQUAL(links[i].closed, i == TUNNELS_MAX);
    }
    stop_all();
}

static size_t heap_bytes(void) {
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static void a_tunnel_holds_little_and_buffers_shrink_again(void) {
    enum {
        SENT_BYTES = UNIT_BYTES * 4 << 20,
        LITTLE_BYTES = 2 << 20
    };
    start(0, "c", NULL);
    struct node *to = start(1, "c", NULL);
    let_tunnel(start(2, "c", NULL), to);
    struct link near;
    struct link *far = &to->workers[0].accepted;
    dial(&near, to, &hosts[2], 0);
    send_on(&near, bytes_of_text("opening"));
    RUN_UNTIL(far->received.size);

    size_t idle_bytes = heap_bytes();
    to->frozen = true;
    void *zeros = must_calloc(SENT_BYTES, 1);
    send_on(&near, bytes_of(zeros, SENT_BYTES));
    free(zeros);
    size_t loaded_bytes = heap_bytes();
    for (int i = 0; i < 500; i++) {
        turn();
    }
    CU_ASSERT(heap_bytes() <= loaded_bytes + LITTLE_BYTES);
    to->frozen = false;
    RUN_UNTIL(far->received.size == SENT_BYTES + UNIT_BYTES);
    buf_free(&far->received);
    RUN_UNTIL(heap_bytes() <= idle_bytes + LITTLE_BYTES);
    stop_all();
}

static void a_link_ends_when_its_key_is_retired(void) {
    start(0, "c", KEY_A);
    struct node *to = start(1, "c", KEY_A);
    struct link near;
    struct link *far = &to->workers[0].accepted;
    dial(&near, to, NULL, 0);
    keyed_reload(&to->keyed, KEY_B KEY_A);
    send_on(&near, bytes_of_text("allowed"));
    RUN_UNTIL(far->received.size);
    keyed_reload(&to->keyed, KEY_B);
    send_on(&near, bytes_of_text("refused"));
    RUN_UNTIL(near.closed && far->closed);
    CU_ASSERT(bytes_equal(buf_bytes(&far->received), bytes_of_text("allowed")));
    stop_all();
}

UNIT_MAIN("peer streams", UNIT(a_call_needs_the_same_key), UNIT(a_call_tells_its_failures_apart),
          UNIT(a_node_that_dies_during_a_call_is_found_refusing),
          UNIT(links_carry_every_byte_direct_or_tunnelled),
          UNIT(a_link_that_cannot_be_made_is_closed_later), UNIT(tunnels_are_bounded_in_number),
          UNIT(a_tunnel_holds_little_and_buffers_shrink_again),
          UNIT(a_link_ends_when_its_key_is_retired))
