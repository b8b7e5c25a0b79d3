// One connection of the load generator. Any failure ends the program.
#pragma once

#include "tests/bench/load/load.h"

struct client {
    int fd;
    size_t server;
    bool awaits_room; // the socket took only part of the output
    struct buf output;
    size_t sent_bytes;
    struct buf input;
    struct buf flight; // the requests sent, as an array
    size_t answered;   // how many of those
    struct buf missed; // the requests to follow with a write
    uint64_t last_id;
};

void client_open(struct client *client, const struct load *load, size_t server, int epoll_fd);
void client_close(struct client *client);

// Sends a batch, whose writes come before its reads.
void client_send(struct client *client, const struct load *load, struct request *requests,
                 size_t count, int epoll_fd);

// Sends what the socket did not take before.
void client_flush(struct client *client, int epoll_fd);

// Reads, and counts the replies in `load`. Returns how many there were.
size_t client_receive(struct client *client, struct load *load);
