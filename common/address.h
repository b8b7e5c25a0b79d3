// IPv4 and IPv6 socket addresses: parsing and printing. Any thread may call.
#pragma once

#include "common/buf.h"

#include <netinet/in.h>

enum {
    ADDRESS_HOST_BYTES = INET6_ADDRSTRLEN, // both include the NUL
    ADDRESS_TEXT_BYTES = ADDRESS_HOST_BYTES + 8,
};

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
};

// The length that bind, connect and sendto want.
socklen_t address_size(const struct address *address);

// Takes a numeric host, with or without brackets. It never asks DNS.
bool address_parse(struct address *address, const char *host, uint16_t port);

enum address_status {
    ADDRESS_FOUND,
    ADDRESS_UNKNOWN,   // the name service says that there is no such name
    ADDRESS_NO_ANSWER, // it could not say, and may later
};

// These take a name too, and may block: for use at start-up. On failure they append why to `error`.
enum address_status address_look_up(struct address *address, const char *host, uint16_t port,
                                    struct buf *error);
bool address_resolve(struct address *address, const char *host, uint16_t port, struct buf *error);

struct address address_with_port(const struct address *address, uint16_t port);
bool address_is_loopback(const struct address *address);
bool address_is_wildcard(const struct address *address);

// These return `text`. The first writes "::1", and the second "[::1]:7400". An IPv4 client of an
// IPv6 socket is written as IPv4.
const char *address_format_host(const struct address *address, char text[ADDRESS_HOST_BYTES]);
const char *address_format(const struct address *address, char text[ADDRESS_TEXT_BYTES]);
