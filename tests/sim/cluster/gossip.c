// Carries letters to control threads.
#include "tests/sim/cluster/gossip.h"

#include "tests/sim/cluster/network.h"
#include "tests/sim/cluster/process.h"

enum letter_kind {
    DATAGRAM,
    REQUEST,
    REPLY,
    SUSPICION
};

struct letter {
    struct letter *next;
    enum letter_kind kind;
    unsigned from, to;
    struct process *asker; // of an exchange
    struct gossip_exchange exchange;
    enum exchange_result result;
    bool closed;
    size_t size;
    uint8_t data[];
};

static struct letter *write_letter(struct world *world, struct letter head, struct bytes body) {
    struct letter *letter = world_allocate(world, sizeof *letter + body.size);
    *letter = head;
    letter->next = NULL;
    letter->size = body.size;
    if (body.size) {
        memcpy(letter->data, body.data, body.size);
    }
    return letter;
}

static void put_in_box(struct process *process, struct letter *letter) {
    *process->letters_end = letter;
    process->letters_end = &letter->next;
    process_wake(process, CONTROL);
}

static void arrive(struct world *world, void *subject);

static void post(struct world *world, struct letter head, struct bytes body) {
    int64_t trip_ms = head.kind == DATAGRAM ? world_between(world, 0, world->weather.delay_ms)
                                            : network_stream_trip_ms(world, head.from, head.to);
    world->gossip_bytes += body.size;
    world_after(world, trip_ms, arrive, write_letter(world, head, body));
}

static void reply(struct world *world, const struct letter *request, enum exchange_result result,
                  struct bytes body) {
    struct letter head = *request;
    head.kind = REPLY;
    head.from = request->to;
    head.to = request->from;
    head.result = result;
    post(world, head, body);
}

static bool gets_through(const struct world *world, const struct letter *letter) {
    if (letter->size > NETWORK_SMALL_BYTES &&
        network_loses_large(world, letter->from, letter->to)) {
        return false;
    }
    return letter->kind == REQUEST ? network_connects(world, letter->from, letter->to)
                                   : network_reaches(world, letter->from, letter->to);
}

static void arrive(struct world *world, void *subject) {
    struct letter *letter = subject;
    struct process *process = world->hosts[letter->to].process;
    bool through = gets_through(world, letter);
    if (through && process && (letter->kind != REPLY || letter->asker == process)) {
        put_in_box(process, letter);
        return;
    }
    if (through && letter->kind == REQUEST) {
        reply(world, letter, EXCHANGE_REFUSED, bytes_of(NULL, 0));
    }
    world_release(letter);
}

void gossip_send(void *context, const struct member *to, struct bytes datagram) {
    struct process *process = context;
    struct world *world = process->world;
    struct letter head = {
        .kind = DATAGRAM, .from = process->host, .to = gossip_host_of(to->peer_port)};
    if (!network_loses_datagram(world, head.from, head.to)) {
        post(world, head, datagram);
    }
    if (world_chance(world, world->weather.duplicate_percent)) {
        post(world, head, datagram);
    }
}

void gossip_exchange(void *context, const struct gossip_exchange *exchange, struct bytes request) {
    struct process *process = context;
    post(process->world,
         (struct letter){.kind = REQUEST,
                         .from = process->host,
                         .to = gossip_host_of(exchange->to.port),
                         .asker = process,
                         .exchange = *exchange},
         request);
}

void gossip_suspect(struct process *process, uint64_t member_id, bool closed) {
    struct letter head = {
        .kind = SUSPICION, .exchange = {.member_id = member_id}, .closed = closed};
    put_in_box(process, write_letter(process->world, head, bytes_of(NULL, 0)));
}

static void serve(struct process *process, int64_t now_ms, const struct letter *request) {
    struct buf answer = {0};
    membership_serve(process->membership, now_ms, bytes_of(request->data, request->size), &answer);
    reply(process->world, request, answer.size ? EXCHANGE_ANSWERED : EXCHANGE_BROKEN,
          buf_bytes(&answer));
    buf_free(&answer);
}

void gossip_deliver(struct process *process, int64_t now_ms) {
    struct membership *membership = process->membership;
    for (struct letter *letter = process->letters, *next; letter; letter = next) {
        struct bytes body = bytes_of(letter->data, letter->size);
        if (letter->kind == DATAGRAM) {
            membership_receive(membership, now_ms, body);
        } else if (letter->kind == SUSPICION) {
            membership_suspect(membership, now_ms, letter->exchange.member_id, letter->closed);
        } else if (letter->kind == REQUEST) {
            serve(process, now_ms, letter);
        } else if (now_ms < letter->exchange.started_ms + MEMBERSHIP_EXCHANGE_TIMEOUT_MS) {
            membership_exchanged(membership, now_ms, &letter->exchange, letter->result, body);
        }
        next = letter->next;
        world_release(letter);
    }
    process->letters = NULL;
    process->letters_end = &process->letters;
}
