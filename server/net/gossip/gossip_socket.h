// The peer port's UDP side: datagrams under the cluster key. It belongs to the control thread.
#pragma once

#include "server/cluster/membership/membership.h"

struct gossip_socket;
struct peer_transport;

// On failure returns NULL, and appends the cause to `error`.
struct gossip_socket *gossip_socket_new(struct peer_transport *transport, const char *bind_host,
                                        uint16_t port, struct buf *error);
void gossip_socket_free(struct gossip_socket *gossip); // accepts NULL

int gossip_socket_fd(const struct gossip_socket *gossip);

// A datagram that cannot be sent counts as lost.
void gossip_socket_send(struct gossip_socket *gossip, const struct member *to,
                        struct bytes message);

// Gives membership the datagrams that are waiting.
void gossip_socket_drain(struct gossip_socket *gossip, struct membership *membership,
                         int64_t now_ms);
