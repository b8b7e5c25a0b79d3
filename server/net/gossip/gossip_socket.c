// Sends and receives gossip datagrams.
#include "server/net/gossip/gossip_socket.h"

#include "common/address.h"
#include "common/util.h"
#include "server/net/peer/seal.h"
#include "server/net/socket.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    SOCKET_BUFFER_BYTES = 2 << 20, // for when every member answers at once
    DRAIN_LIMIT = 8192,            // so that a flood cannot hold up the tick
};

struct gossip_socket {
    int fd;
    struct peer_seal *seal;
    uint8_t datagram[UINT16_MAX]; // a later release may send longer ones than this one does
};

struct gossip_socket *gossip_socket_new(struct peer_transport *transport, const char *bind_host,
                                        uint16_t port, struct buf *error) {
    struct address address;
    if (!address_resolve(&address, bind_host, port, error)) {
        return NULL;
    }
    int fd = socket_listen(&address, SOCK_DGRAM, "--peer-port", error);
    if (fd < 0) {
        return NULL;
    }
    socket_set_option(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_BYTES);
    socket_set_option(fd, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);
    struct gossip_socket *gossip = must_calloc(1, sizeof *gossip);
    gossip->fd = fd;
    gossip->seal = peer_seal_new(transport);
    return gossip;
}

void gossip_socket_free(struct gossip_socket *gossip) {
    if (gossip) {
        peer_seal_free(gossip->seal);
        (void)close(gossip->fd);
        free(gossip);
    }
}

int gossip_socket_fd(const struct gossip_socket *gossip) {
    return gossip->fd;
}

void gossip_socket_send(struct gossip_socket *gossip, const struct member *to,
                        struct bytes message) {
    struct address address;
    struct bytes sealed = peer_seal_wrap(gossip->seal, to->id, message);
    if (sealed.size && address_parse(&address, to->host, to->peer_port)) {
        (void)sendto(gossip->fd, sealed.data, sealed.size, 0, &address.any, address_size(&address));
    }
}

void gossip_socket_drain(struct gossip_socket *gossip, struct membership *membership,
                         int64_t now_ms) {
    for (int count = 0; count < DRAIN_LIMIT; count++) {
        struct address from = {0};
        socklen_t from_size = sizeof from;
        ssize_t size = recvfrom(gossip->fd, gossip->datagram, sizeof gossip->datagram, 0, &from.any,
                                &from_size);
        if (size < 0) {
            return;
        }
        char host[ADDRESS_HOST_BYTES];
        struct bytes message;
        // One sealed for another id names that id inside too, so membership only answers it.
        if (peer_seal_unwrap(gossip->seal, bytes_of(gossip->datagram, (size_t)size),
                             address_format_host(&from, host), &message) != PEER_SEAL_REJECTED) {
            membership_receive(membership, now_ms, message);
        }
    }
}
