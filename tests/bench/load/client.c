// Moves a connection's bytes, and matches replies with requests.
#include "tests/bench/load/client.h"

#include "common/util.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    READ_BYTES = 64 * 1024,
    SHOWN_BYTES = 100,
};

static void watch(struct client *client, int epoll_fd, int action) {
    struct epoll_event event = {.events = EPOLLIN | (client->awaits_room ? EPOLLOUT : 0),
                                .data.ptr = client};
    if (epoll_ctl(epoll_fd, action, client->fd, &event) != 0) {
        bench_fail("epoll_ctl: %s", strerror(errno));
    }
}

static void greet(const struct client *client, struct bytes preface) {
    uint8_t answer[16];
    struct timeval patience = {.tv_sec = 30};
    setsockopt(client->fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    if (send(client->fd, preface.data, preface.size, MSG_NOSIGNAL) != (ssize_t)preface.size ||
        recv(client->fd, answer, preface.size, MSG_WAITALL) != (ssize_t)preface.size ||
        memcmp(answer, preface.data, preface.size) != 0) {
        bench_fail("the server did not answer the preface");
    }
}

void client_open(struct client *client, const struct load *load, size_t server, int epoll_fd) {
    *client = (struct client){.fd = socket(AF_INET, SOCK_STREAM, 0), .server = server};
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(load->ports[server]),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    if (connect(client->fd, (struct sockaddr *)&address, sizeof address) != 0) {
        bench_fail("cannot connect to port %u: %s", load->ports[server], strerror(errno));
    }
    setsockopt(client->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (load->dialect->preface[0]) {
        greet(client, bytes_of_text(load->dialect->preface));
    }
    watch(client, epoll_fd, EPOLL_CTL_ADD);
}

void client_close(struct client *client) {
    close(client->fd);
    buf_free(&client->output);
    buf_free(&client->input);
    buf_free(&client->flight);
    buf_free(&client->missed);
}

void client_flush(struct client *client, int epoll_fd) {
    struct bytes rest = bytes_after(buf_bytes(&client->output), client->sent_bytes);
    ssize_t sent = send(client->fd, rest.data, rest.size, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent < 0 && errno != EAGAIN) {
        bench_fail("cannot send: %s", strerror(errno));
    }
    client->sent_bytes += sent > 0 ? (size_t)sent : 0;
    bool awaits_room = client->sent_bytes < client->output.size;
    if (!awaits_room) {
        client->sent_bytes = client->output.size = 0;
    }
    if (awaits_room != client->awaits_room) {
        client->awaits_room = awaits_room;
        watch(client, epoll_fd, EPOLL_CTL_MOD);
    }
}

void client_send(struct client *client, const struct load *load, struct request *requests,
                 size_t count, int epoll_fd) {
    for (size_t i = 0; i < count; i++) {
        requests[i].id = ++client->last_id;
        requests[i].ends_batch = i + 1 == count;
    }
    load->dialect->put(&load->script, requests, count, &client->output);
    buf_append(&client->flight, requests, count * sizeof *requests);
    if (client->output.failed || client->flight.failed) {
        bench_fail("out of memory");
    }
    if (!client->awaits_room) {
        client_flush(client, epoll_fd);
    }
}

static void read_socket(struct client *client, const struct load *load) {
    size_t size = READ_BYTES + load->script.workload.value_bytes;
    uint8_t *room = buf_reserve(&client->input, size);
    ssize_t got = room ? recv(client->fd, room, size, MSG_DONTWAIT) : -1;
    if (got == 0 || (got < 0 && errno != EAGAIN)) {
        bench_fail("cannot receive: %s", got ? strerror(errno) : "the server hung up");
    }
    client->input.size += got > 0 ? (size_t)got : 0;
}

static void count_reply(struct client *client, struct load *load, const struct request *request,
                        enum outcome outcome, int64_t now_ns) {
    load->hits += outcome == OUTCOME_HIT;
    load->misses += outcome == OUTCOME_MISS;
    load->writes += outcome == OUTCOME_STORED;
    histogram_add(&load->latencies, (uint64_t)(now_ns - request->due_ns));
    if (outcome == OUTCOME_MISS && load->read_through) {
        buf_append(&client->missed, request, sizeof *request);
    }
}

size_t client_receive(struct client *client, struct load *load) {
    read_socket(client, load);
    int64_t now_ns = bench_now_ns();
    const struct request *requests = (const struct request *)client->flight.data;
    size_t count = client->flight.size / sizeof *requests;
    size_t first = client->answered;
    struct bytes input = buf_bytes(&client->input);
    for (; client->answered < count; client->answered++) {
        const struct request *request = &requests[client->answered];
        struct bytes rest = input;
        enum outcome outcome = load->dialect->take(&load->script, request, &rest);
        if (outcome == OUTCOME_PARTIAL) {
            break;
        }
        if (outcome == OUTCOME_WRONG) {
            bench_fail("wrong reply to a %s of %.16s: %.*s", request->is_get ? "get" : "set",
                       request->key, (int)MIN_OF(input.size, (size_t)SHOWN_BYTES), input.data);
        }
        count_reply(client, load, request, outcome, now_ns);
        input = rest;
    }
    if (input.size < client->input.size) {
        buf_consume(&client->input, client->input.size - input.size);
    }
    size_t replies = client->answered - first;
    if (client->answered == count) {
        if (input.size) {
            bench_fail("the server sent more than was asked for");
        }
        client->answered = client->flight.size = 0;
    }
    return replies;
}
